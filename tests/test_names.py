import ast
from collections import defaultdict

from tests.support.places import ROOT


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for file in [*(ROOT / "daemon").rglob("*.py"), *(ROOT / "simulators").rglob("*.py")]:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(str(file.relative_to(ROOT)))
    assert "Daemon" in places
    assert {name: files for name, files in places.items() if len(files) > 1} == {}
