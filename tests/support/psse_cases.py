"""A small RAW file in each version, with a sequence file.

G1 - 1 ==(two circuits)== 2 --T-- 3 (33 kV, load)
     |                    |
     +------- 4 ----------+        4 -- three windings -- 5 (66 kV, load), 6 (11 kV, load)
"""

SECTIONS = [
    *("bus", "load", "fixed_shunt", "generator", "branch", "switch", "transformer", "area", "dc", "vsc", "correction"),
    *("multi_dc", "multi_section", "zone", "transfer", "owner", "facts", "switched_shunt", "gne", "induction"),
    "substation",
]
BUSES = """1,'NORTH',220,3
2,'SOUTH',220,1
3,'TOWN',33,1
4,'EAST',220,1
5,'MILL',66,1
6,'WORKS',11,1"""


def line(version, i, j, circuit, r, x, b=0.02, status=1):
    ratings = "300,330,360" if version < 34 else "'A LINE',300,330,360" + ",0" * 9
    return f"{i},{j},'{circuit}',{r},{x},{b},{ratings},0,0,0,0,{status}"


def winding(version, windv, nomv=0, angle=0, control=0, table=0):
    ratings = "50,0,0" + ",0" * (9 if version >= 34 else 0)
    return f"{windv},{nomv},{angle},{ratings},{control},0,{'0,' * (version >= 35)}1.1,0.9,1.1,0.9,33,{table},0,0"


def two_windings(version, codes="1,1,1", magnetising="0,0", z="0.01,0.25,100", first=(1.02,), second="1,0"):
    return f"2,3,0,'1',{codes},{magnetising},2,'T',1\n{z}\n{winding(version, *first)}\n{second}"


def three_windings(version, status=1, tables=(0, 0, 0), tail=""):
    head = f"4,5,6,'1',2,2,1,0.001,-0.004,2,'T3',{status}{tail}\n0.004,0.12,80,0.003,0.06,30,0.004,0.1,30,1,0"
    windings = [(225.5, 220, 0), (69, 69, 0), (11.3, 11, -30)]
    return "\n".join([head, *(winding(version, *w, table=t) for w, t in zip(windings, tables, strict=True))])


def generator(version, bus=1, p_mw=0, remote=0, wind=""):
    regulated, base_load = (f"{remote},0", ",0") if version >= 35 else (remote, "")
    owners = ",1,1,0,1,0,1,0,1"
    return f"{bus},'1',{p_mw},0,300,-300,1.03,{regulated},200,0.004,0.18,0,0,1,1,100,250,0{base_load}{owners}{wind}"


def raw(version=33, **changed):
    circuits = [(1, 2, 1, 0.01, 0.08), (1, 2, 2, 0.01, 0.08), (4, 1, 1, 0.02, 0.1), (2, 4, 1, 0.01, 0.05)]
    sections = {
        "bus": BUSES,
        "load": "3,'1',1,1,1,30,10\n5,'1',1,1,1,40,12\n6,'1',1,1,1,10,4",
        "generator": generator(version),
        "branch": "\n".join(line(version, *circuit) for circuit in circuits),
        "transformer": f"{two_windings(version)}\n{three_windings(version)}",
    } | changed
    absent = {32: ("switch", "induction", "substation"), 33: ("switch", "substation")}.get(version, ())
    text = f"0, 100.0, {version}, 0, 0, 50.0 / made for a test\nO'Brien's case\n\n"
    text += "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n" * (version >= 34)
    for name in SECTIONS:
        if name not in absent:
            text += (f"{sections[name]}\n" if sections.get(name) else "") + f"0 / END OF {name.upper()}\n"
    return text + "Q\n"


DC = """'LINK',1,5,100,500,0,0,0,'I',0,20,1
1,2,30,5,0,8,220,0.95,1,1.2,0.8,0.01
2,2,30,15,0,8,220,0.95,1,1.2,0.8,0.01"""
VSC = """'CABLE',1,4,1,1
1,1,1,300,1.03,500,1,0,200,1000,1,80,-80,0
4,2,2,90,0.9,500,1,0,200,1000,1,80,-80,0"""
SUBSTATION = """7,'SOUTH YARD',33.5,36.3,0.1
1,'BAY1',2,1
2,'BAR A',2,1
3,'BAR B',2,1
4,'BAY2',2,1
5,'BAY3',2,1
0
2,3,'1','COUPLER',2,1,1
1,2,'1','',2,1,1
4,3,'1','',3,1,1
5,3,'1','',2,1,1
0
2,1,'B',1,'1'
2,4,'B',1,'2'
2,5,'2',3,'1'
0"""
SEQ = """0, 33
1,'1',0.003,0.15,0.3,1.8,0.003,0.15,0.002,0.05,2,24.2,0
0 / machines
0 / loads
1,2,'1',0.03,0.26
2,1,'2',0.04,0.28
0 / lines
1,2,'1',2,1,'2',0.01,-0.1
0 / mutuals
2,3,0,'1',1,3,3,0,0,0.01,0.22,12,0,0,0
4,5,6,'1',1,1,12,0,0.01,0,0.14,0,0,0,0.01,0,0,0,0.17
0 / transformers
Q
"""
CON = """COM the operator's list
CONTINGENCY 'Both circuits'  / a tower
  OPEN LINE FROM BUS 2 TO BUS 1 CKT 1
  trip branch from bus 1 to bus 2 circuit '2 '
END
CONTINGENCY T3
  OPEN BRANCH FROM BUS 5 TO BUS 4 TO BUS 6
END
CONTINGENCY TERTIARY
  OPEN THREEWINDING AT BUS 6 TO BUS 4 TO BUS 5 CKT 1
  REMOVE LOAD 1 FROM BUS 3
END
CONTINGENCY BAR
  DISCONNECT BUS 2
END
CONTINGENCY STALE
  OPEN LINE FROM BUS 1 TO BUS 4
  OPEN LINE FROM BUS 1 TO BUS 99
END
CONTINGENCY MOVE
  REMOVE UNIT 1 FROM BUS 1 DISPATCH
    BUS 2 1.0
  END
END
SINGLE BRANCH IN SUBSYSTEM ALL
END
"""


def crowded():
    """Version 35 with a record of every kind."""
    return raw(
        35,
        fixed_shunt="3,'1',1,0,5",
        switch="1,4,'@1',0.0001" + ",0" * 12 + ",0,0,1,2,'TIE'",
        dc=DC,
        vsc=VSC,
        correction="1,0.9,0.8,0,1.1,1.2,0.1,0,0,0",
        multi_dc="'MT',1,1,1,1\n1,2,30,5\n1,1\n1,2,'1'",
        multi_section="1,4,'&1',1,2",
        facts="'STATCOM',3,0,1,0,0,1.01,40\n'UPFC',1,2,1",
        switched_shunt="5,'1',1,0,1,1.05,0.95,0,0,100,'',7.5,2,7.5",
        gne="'G1','MODEL',1,3,11,0,0\n1,1,1\n0,0,0,0,0,0,0,0,0,0\n0",
        induction="6,'1',1,1,2,1,1,1,1,1,2,11,2,1.5",
        substation=SUBSTATION,
    )
