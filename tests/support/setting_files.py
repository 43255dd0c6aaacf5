"""Setting files in the makers' formats, made up for one line, and an OLE2 writer for RDBs.

    A o--[]--- 78 ohm at 84 degrees, 230 kV, 60 Hz ---[]--o B

With a CT of 200:1 and a VT of 2000:1, that is the SEL-421's default line, and a secondary ohm is 10 primary.
"""

import struct

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.grid.readers import read_grid
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions

SITE = {
    "grid": "name,frequency_hz\nline,60",
    "buses": "id,base_kv,is_reference\nA,230,yes\nB,230,no",
    "branches": "id,from_bus,to_bus,r_ohm,x_ohm,rating_mva\nL,A,B,8.15322,77.57271,300",
    "generators": "id,bus,p_mw,fault_mva\nGA,A,0,5000\nGB,B,0,3000",
}
RATIOS = "id,ct_primary_a,ct_secondary_a,vt_primary_v,vt_secondary_v\nL@A,1000,5,230000,115\nL@B,1000,5,230000,115"

SEL_421 = {
    **{"RID": "Relay 1", "CTRW": "200", "PTRY": "2000.0", "VNOMY": "115", "LL": "100.00"},
    **{"Z1MAG": "7.80", "Z1ANG": "84.00", "Z0MAG": "24.80", "Z0ANG": "81.50"},
    **{"E21MP": "3", "E21XP": "N", "E21MG": "3", "E21XG": "2", "ECDTD": "N", "ELOAD": "Y", "EADVS": "N"},
    **{"ECOMM": "POTT", "Z1MP": "6.24", "Z2MP": "9.36", "Z3MP": "1.87", "Z4MP": "30.00"},
    **{"Z1MG": "6.00", "Z2MG": "9.00", "Z3MG": "OFF", "XG1": "5.50", "XG2": "8.50", "RG1": "2.50", "RG2": "5.00"},
    **{"k0M1": "AUTO", "k0A1": "0.00", "Z1PD": "OFF", "Z2PD": "20.000", "Z3PD": "60.000", "Z2GD": "24.000"},
    **{"ZLF": "9.22", "ZLR": "11.00", "PLAF": "30.0", "NLAF": "-25.0", "PLAR": "160.0", "NLAR": "215.0"},
    **{"DIR3": "R", "50P1P": "10.00", "ETDPU": "2.000"},
    **{"TR": "Z1P OR Z1G OR M2PT OR Z2GT # trip", "TRCOMM": "(Z2P OR Z2G) AND PLT02"},
}
SEL_311C = {
    **{"CTR": "200", "PTR": "2000.00", "Z1MAG": "7.80", "Z1ANG": "84.00", "Z0MAG": "24.80", "Z0ANG": "81.50"},
    **{"E21P": "3", "E21MG": "2", "E21XG": "N", "EADVS": "Y", "ECOMM": "N", "DIR3": "F"},
    **{"Z1P": "6.24", "Z2P": "9.36", "Z3P": "15.00", "Z1MG": "6.24", "Z2MG": "9.36"},
    **{"k0M1": "0.700", "k0A1": "-3.00", "k0M": "0.800", "k0A": "-5.00", "Z2D": "18.00", "Z3PD": "60.00"},
}

PROTECTION_DEVICE = """BEGIN PROTECTIONDEVICE
DEVICE   7SA522
  RATING   115.000,   5.000,   60.000
  LINEANGLE   84.000
  RE/RL   1.400,   0.000
  XE/XL   0.700,   0.000
  ZS   0.100,  0.900
IMPCORR FALSE
 BEGIN ZONE
  NAME   Z1
  TIME1   0.050
  TIMEM   0.000
  BEGIN    TRIPCHAR
   START   0.000,   0.000
   LINE   -3.000,   6.200
   LINE   0.652,   6.200
   LINE   4.652,   6.200
   LINE   3.800,   -1.500
   CLOSE
  END TRIPCHAR
  BEGIN TRIPCHAR-EARTH
   START   0.000,   0.000
   LINE   -3.000,   6.000
   LINE   8.631,   6.000
   LINE   7.700,   -3.000
   CLOSE
  END TRIPCHAR-EARTH
 END ZONE
 BEGIN ZONE
  NAME   Z2
  TIME1   0.400
  TIMEM   0.400
  BEGIN TRIPCHAR
   START   0.523,   4.973
   ARC   5.000,   0.000,   360.0,   CCW
   CLOSE
  END TRIPCHAR
 END ZONE
 BEGIN ZONE
  NAME   Z3
  TIME1   2147483647.000
  TIMEM   1.000
  BEGIN TRIPCHAR
   START   0.000,   0.000
   LINE   1.000,   -2.000
   LINE   -3.200,   -2.000
   LINE   -2.900,   1.100
   CLOSE
  END TRIPCHAR
 END ZONE
 BEGIN ZONE-OVERREACH
  NAME   Z1B
  TIME1   0.000
  TIMEM   0.000
  BEGIN TRIPCHAR
   START   0.000,   0.000
   LINE   -4.000,   9.500
   LINE   6.000,   9.500
   LINE   4.800,   -2.000
   CLOSE
  END TRIPCHAR
 END ZONE-OVERREACH
END PROTECTIONDEVICE
"""
TEST_OBJECT = """BEGIN TESTOBJECT
BEGIN DEVICE
NAME "Line A-B"
VNOM 115
VPRIM-LL 230000
INOM 5
IPRIM 1000
FNOM 60
END DEVICE
BEGIN DISTANCE
LINEANGLE 84.0
LINELENGTH 7.8
KL 0.727, -3.65
PTCONN LINE
BEGIN ZONE
INDEX 1
TYPE TRIPPING
FAULTLOOP LN
TRIPTIME 0.0
ACTIVE YES
BEGIN SHAPE
LINE 0.0, 0.0, -45.0, LEFT
LINE -6.0, 6.0, 0.0, LEFT
LINE 5.0, 0.0, 90.0, LEFT
LINE 0.0, -1.0, 0.0, LEFT
AUTOCLOSE YES
END SHAPE
END ZONE
BEGIN ZONE
INDEX 2
TYPE TRIPPING
FAULTLOOP LL
TRIPTIME 0.0
ACTIVE YES
BEGIN MHOSHAPE
ANGLE 80.0
REACH 6.3
OFFSET 0.0
END MHOSHAPE
END ZONE
BEGIN ZONE
INDEX 3
TYPE TRIPPING
FAULTLOOP LL
TRIPTIME 0.35
ACTIVE YES
BEGIN MHOSHAPE
ANGLE 80.0
REACH 9.5
OFFSET 1.5
END MHOSHAPE
END ZONE
BEGIN ZONE
INDEX 4
TYPE TRIPPING
FAULTLOOP LL
TRIPTIME 0.1
ACTIVE NO
BEGIN MHOSHAPE
ANGLE 80.0
REACH 30.0
END MHOSHAPE
END ZONE
END DISTANCE
END TESTOBJECT
"""
PORT = {"PASSWD2": "TAIL-SECRET", "IPADDR": "192.0.2.7"}


def sel_text(name, settings, relay="SEL-421-5", **changes):
    """A change to None leaves the setting out."""
    lines = [f'{key},"{value}"\x1c' for key, value in (settings | changes).items() if value is not None]
    return "\r\n".join(["[INFO]", f"RELAYTYPE={relay}", f"[{name}]", *lines, ""])


def sel_421_files(**changes):
    return {
        "SET_S1.TXT": sel_text("S1", SEL_421, **changes),
        "SET_S2.TXT": sel_text("S2", SEL_421, **{"Z2MP": "11.00"} | changes),
        "SET_G1.TXT": sel_text("G1", {"NFREQ": "60", "PHROT": "ABC"}),
        "SET_P1.TXT": sel_text("P1", PORT),
    }


def write_files(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def write_site(folder, **tables):
    return write_files(folder, {f"{name}.csv": text for name, text in (SITE | tables).items()})


def loaded_elements(site, *tables, relay="L@A", group=1):
    """What the studies see of a relay."""
    grid = read_grid(site, tables)
    stored = DistanceEngine(grid, FaultOptions(), ProtectionOptions()).stored
    return stored.elements_in(np.array([grid.relays.index[relay]]), np.array([group]))


END, FREE = 0xFFFFFFFE, 0xFFFFFFFF


def rdb_bytes(relays):
    """An OLE2 file of {relay: {file: text}}. Each text is padded to 4,096 bytes, so that no mini stream is needed."""
    entries, sectors, fat = [], [], []

    def store(data):
        first, count = len(sectors), -(-len(data) // 512)
        sectors.extend(data[at * 512 : (at + 1) * 512].ljust(512, b"\0") for at in range(count))
        fat.extend([*range(first + 1, first + count), END])
        return first

    def add(name, content, kind=1):
        entry = {"name": name, "kind": kind, "right": FREE, "child": FREE, "start": END, "size": 0}
        entries.append(entry)
        if isinstance(content, str):
            data = content.encode().ljust(4096, b"\n")
            entry.update(kind=2, start=store(data), size=len(data))
            return
        link = entry, "child"
        for child, inner in content.items():
            link[0][link[1]] = number = len(entries)
            add(child, inner)
            link = entries[number], "right"

    add("Root Entry", {"Relays": relays}, 5)
    directory = b""
    for each in entries:
        name = each["name"].encode("utf-16-le") + b"\0\0"
        fields = name, len(name), each["kind"], 1, FREE, each["right"], each["child"], each["start"], each["size"]
        directory += struct.pack("<64sHBBIII36xIQ", *fields)
    first_of_directory, fat_at = store(directory), len(sectors)
    assert fat_at < 128
    table = struct.pack("<128I", *fat, 0xFFFFFFFD, *[FREE] * (127 - fat_at))
    counts = 0, 1, first_of_directory, 0, 4096, END, 0, END, 0, fat_at, *[FREE] * 108
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H6x118I", 0x3E, 3, 0xFFFE, 9, 6, *counts)
    return header + b"".join(sectors) + table
