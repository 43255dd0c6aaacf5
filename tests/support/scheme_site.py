"""A site with schemes, a tee, second mains and zones of every shape. All lines are 230 kV.

G - A ---ab--- B ---bt--- T ---tc--- C - G       ab has Main 1 with blocking (BLK) and Main 2 with differential (DIF).
    |                     `----td--- D - G       The tee has POTT (TEE), and T has no breakers.
    `-------------ac-----------------C
"""

TABLES = {
    "grid": "name,base_mva\nschemes,100",
    "buses": """id,name,base_kv,is_reference,x,y
A,Alder,230,yes,0,0
B,Birch,230,no,4,2
T,Tap,230,no,7,2
C,Cedar,230,no,10,0
D,Dale,230,no,9,4""",
    "branches": """id,from_bus,to_bus,r_pu,x_pu,r0_pu,x0_pu,rating_mva,device_at_from,device_at_to
ab,A,B,0.005,0.05,0.015,0.15,400,,
bt,B,T,0.003,0.03,0.009,0.09,400,,none
tc,T,C,0.003,0.03,0.009,0.09,400,none,
td,T,D,0.002,0.02,0.006,0.06,400,none,
ac,A,C,0.01,0.1,0.03,0.3,400,,""",
    "generators": """id,bus,p_mw,p_max_mw,rated_mva,x1_pu,x0_pu
GA,A,100,500,500,0.2,0.1
GC,C,50,300,300,0.2,0.1
GD,D,50,200,200,0.2,0.1""",
    "loads": "id,bus,p_mw,q_mvar,customers\nLB,B,120,20,100\nLD,D,80,10,100",
    "relays": "id,main_1\nab@A,\nab@B,\nA2,ab@A\nB2,ab@B",
    "relay_schemes": "id,line,kind,main\nBLK,ab,blocking,1\nDIF,ab,differential,2\nTEE,tc,pott,1",
    "groups": "relay,group,load_ohm,load_lag_deg\nab@A,1,35,30",
    "relay_zones": """relay,group,zone,loop,shape,direction,t_s,trips,reach_ohm,offset_ohm,x_ohm,r_ohm,corners
ab@A,1,1,phase,mho,,,,21,,,,
ab@A,1,1,earth,quadrilateral,,,,,,21,30,
ab@A,1,2,,memory_mho,,0.35,,33,,,,
ab@A,1,3,,mho,reverse,,no,15,,,,
ab@A,1,4,,mho,,1,,75,8,,,
ab@A,1,5,,polygon,both,3,,,,,,(0 0) (45 -8) (60 85) (-30 85)""",
}


def write_site(folder, **tables):
    """`tables` take the place of those above."""
    folder.mkdir(exist_ok=True)
    for name, text in (TABLES | tables).items():
        (folder / f"{name}.csv").write_text(text + "\n")
    return folder
