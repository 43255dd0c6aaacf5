"""Small sites for waveforms on lines with sections, taps and schemes. At 100 kV and 100 MVA, 1 pu is 100 ohm.

CHAIN   G --a== l1 (40 ohm) ==b== l2 (20 ohm) ==c-- G
MIXED   G --a== at (16 ohm, 40 km) ==t== bt (3 ohm, 20 km of cable) ==b== l2 ==c-- G
TEE     G --a== at (10 ohm) ==t== bt (10 ohm) ==b-- G
                              `== tc (20 ohm) ==c-- G
"""

_BRANCHES = "id,from_bus,to_bus,r_pu,x_pu,r0_pu,x0_pu,length_km,device_at_from,device_at_to\n"
_NEXT = "l2,b,c,0.02,0.2,0.06,0.6,50,,\n"


def _tables(buses, sources, branches):
    return {
        "buses": "id,base_kv\n" + "".join(f"{bus},100\n" for bus in buses),
        "generators": "id,bus,rated_mva,r1_pu,x1_pu,r0_pu,x0_pu\n"
        + "".join(f"g{bus},{bus},100,0.01,0.1,0.03,0.3\n" for bus in sources),
        "branches": _BRANCHES + branches,
    }


CHAIN = _tables("abc", "ac", "l1,a,b,0.04,0.4,0.12,1.2,100,,\n" + _NEXT)
MIXED = _tables("atbc", "ac", "at,a,t,0.016,0.16,0.05,0.5,40,,none\nbt,b,t,0.01,0.03,0.04,0.02,20,,none\n" + _NEXT)
TEE = _tables(
    "atbc",
    "abc",
    "at,a,t,0.01,0.1,0.03,0.3,25,,none\nbt,b,t,0.01,0.1,0.03,0.3,25,,none\ntc,t,c,0.02,0.2,0.06,0.6,50,none,\n",
)


def written(folder, tables):
    folder.mkdir(exist_ok=True)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return folder
