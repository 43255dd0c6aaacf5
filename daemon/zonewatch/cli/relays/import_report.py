"""What `relays import` prints: its JSON document, and the same for people."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from zonewatch.cli.common.output import print_notes, print_table, say
from zonewatch.inputs.listing import counted, listed, some
from zonewatch.protection.setting_files.gathering import Gathered


def reading_document(gathered: Gathered) -> dict[str, Any]:
    """The part that an import and a comparison share."""
    groups: list[dict[str, Any]] = []
    warnings: list[dict[str, Any]] = []
    method: dict[str, dict[str, None]] = defaultdict(dict)
    for name, relay in gathered.relays.items():
        warnings += [{"relay": name, "group": None, "text": text} for text in relay.warnings]
        for number, group in sorted(relay.groups.items()):
            zones = sorted({zone.zone for zone in group.zones})
            shapes = sorted({zone.shape for zone in group.zones})
            groups.append({"relay": name, "group": number, "file": group.file, "zones": zones, "shapes": shapes})
            warnings += [{"relay": name, "group": number, "text": text} for text in group.warnings]
            for text in group.method:
                method[text][name] = None
    return {
        "groups": groups,
        "refused": [
            {"relay": name, "file": problem.file, "place": problem.place, "rule": problem.rule}
            for name, problem in gathered.refused
        ],
        "warnings": warnings,
        "method": [{"text": text, "relays": list(names)} for text, names in method.items()],
        "not_understood": [{"file": file, "names": names} for file, names in gathered.not_understood.items()],
        "not_opened": gathered.not_opened,
    }


def print_import(document: dict[str, Any]) -> None:
    _print_reading(document)
    for row in document["schemes_to_add"]:
        say()
        say(f"The files do not settle the scheme of {row['line']}. Check this row, and add it to relay_schemes.csv:")
        say(",".join(row))
        say(",".join("KIND" if value is None else str(value) for value in row.values()))
    say()
    folder, relays = Path(document["written"][0]).parent, {each["relay"] for each in document["groups"]}
    say(f"Wrote {counted(len(document['groups']), 'group')} of {counted(len(relays), 'relay')} to {folder}.", "bold")
    say(f"Use them with --tables {folder}.")


def print_comparison(document: dict[str, Any]) -> None:
    _print_reading(document)
    _print_differences(document["differences"])
    say()
    relays = {each["relay"] for each in document["groups"]}
    drifted = f": {some(document['drifted'], 10)}" if document["drifted"] else ""
    say(f"{len(document['drifted'])} of {counted(len(relays), 'relay')} differ from the tables{drifted}.", "bold")
    if document["not_compared"]:
        say(f"Not compared: {counted(len(document['not_compared']), 'group')} of the tables, with no file read.")


def _print_differences(differences: list[dict[str, Any]]) -> None:
    if differences:
        say()
        headings = ["Relay", "Group", "Zone", "Loop", "Setting", "File:.3f", "Tables:.3f"]
        print_table(headings, [list(each.values()) for each in differences], "Differences, in primary ohms")


def _print_reading(document: dict[str, Any]) -> None:
    rows = [
        [each["relay"], each["group"], " ".join(map(str, each["zones"])), ", ".join(each["shapes"]), each["file"]]
        for each in document["groups"]
    ]
    print_table(["Relay", "Group", "Zones", "Shapes", "File"], rows)
    files_by_names: dict[str, list[str]] = defaultdict(list)
    for each in document["not_understood"]:
        files_by_names[", ".join(each["names"])].append(each["file"])
    for names, files in files_by_names.items():
        say()
        say(f"Not understood in {listed(files)}: {names}.", "dim")
    if document["not_opened"]:
        say(f"Not opened: {some(document['not_opened'])}.", "dim")
    say()
    print_notes(f"{each['text']} ({some(each['relays'], 3)})" for each in document["method"])
    groups_by_warning: dict[tuple[str, str], list[str]] = defaultdict(list)
    for each in document["warnings"]:
        groups_by_warning[each["relay"], each["text"]] += [str(each["group"])] if each["group"] else []
    for (relay, text), groups in groups_by_warning.items():
        say(f"Warning: {relay}{', group ' + listed(groups) if groups else ''}: {text}.", "yellow")
