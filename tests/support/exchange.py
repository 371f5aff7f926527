"""A small PSS/E case and a small CGMES model to vary."""

# ruff: noqa: E501
from dataclasses import replace

from gridsteer.archives import packed
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case
from support.cases import edited, saved

FIVE = """0, 100.0, 33, 0, 0, 60.0 / five buses
title

101,'NORTH',230.0,3,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
102,'SOUTH',230.0,2,1,1,1,1.0,0.0,1.06,0.94,1.1,0.9
103,'MID',230.0,1,2,1,1,1.0,0.0,1.06,0.94,1.1,0.9
104,'TOWN',110.0,1,2,1,1,1.0,0.0,1.08,0.92,1.1,0.9
105,'MILL',20.0,1,2,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA
103,'1',1,2,1,40.0,10.0,0,0,0,0,1,1
104,'1',1,2,1,30.0,8.0,0,0,0,0,1,1
105,'1',1,2,1,10.0,2.0,0,0,0,0,1,1
105,'2',0,2,1,99.0,2.0,0,0,0,0,1,1
0 / END OF LOAD DATA
103,'1',1,0.0,5.0
0 / END OF FIXED SHUNT DATA
101,'1',50.0,0.0,0.0,0.0,1.03,0,100.0,0,1,0,0,1,1,100.0,150.0,0.0,1,1.0,0,1,0,1,0,1,0,1.0
102,'G2',30.0,0.0,50.0,-40.0,1.02,0,100.0,0,1,0,0,1,1,100.0,90.0,10.0,1,1.0,0,1,0,1,0,1,0,1.0
0 / END OF GENERATOR DATA
101,102,'1',0.01,0.08,0.02,120.0,0,0,0,0,0,0,1,1,0.0,1,1.0
101,103,'A',0.02,0.10,0.02,120.0,0,0,0.001,-0.03,0,0.01,1,1,0.0,1,1.0
102,103,'1',0.02,0.12,0.02,120.0,0,0,0,0,0,0,1,1,0.0,1,1.0
102,103,'2',0.02,0.12,0.02,120.0,0,0,0,0,0,0,0,1,0.0,1,1.0
0 / END OF BRANCH DATA
102,104,0,'1',1,1,1,0.002,-0.01,2,'',1,1,1.0
0.003,0.15,100.0
0.98,0.0,2.0,80.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.02,0.0
103,104,105,'T',1,1,1,0.0,0.0,2,'',1,1,1.0
0.002,0.10,100.0,0.003,0.14,100.0,0.003,0.18,100.0,1.0,0.0
1.0,0.0,0.0,90.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.01,0.0,0.0,60.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
0.99,0.0,0.0,30.0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
0 / END OF TRANSFORMER DATA
0 / END OF AREA DATA
0 / END OF TWO-TERMINAL DC DATA
0 / END OF VSC DC LINE DATA
0 / END OF IMPEDANCE CORRECTION DATA
0 / END OF MULTI-TERMINAL DC DATA
0 / END OF MULTI-SECTION LINE DATA
0 / END OF ZONE DATA
0 / END OF INTER-AREA TRANSFER DATA
0 / END OF OWNER DATA
0 / END OF FACTS DEVICE DATA
0 / END OF SWITCHED SHUNT DATA
Q
"""


def cim(kind, mrid, /, *nodes, **values):
    """An object in RDF/XML, with a terminal at each node. Values that start with # are links."""
    lines = "".join(
        f'<cim:X.{key} rdf:resource="{value}"/>'
        if str(value).startswith("#")
        else f"<cim:X.{key}>{value}</cim:X.{key}>"
        for key, value in values.items()
    )
    opening = f'rdf:about="{mrid}"' if mrid.startswith("#") else f'rdf:ID="_{mrid}"'
    terminals = (
        cim("Terminal", f"{mrid}{k}", ConductingEquipment=f"#{mrid}", sequenceNumber=k, TopologicalNode=f"#{node}")
        for k, node in enumerate(nodes, 1)
    )  # fmt: skip
    return f"<cim:{kind} {opening}>{lines}</cim:{kind}>{''.join(terminals)}"


def profile(*objects):
    spaces = 'xmlns:cim="http://iec.ch/TC57/CIM100#" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
    return f"<rdf:RDF {spaces}>{''.join(objects)}</rdf:RDF>".encode()


def two_nodes(*more):
    """At 100 kV, so that 100 ohms are 1 p.u.: the machine g at a, the line l, and a load at b."""
    base = (
        cim("BaseVoltage", "kv", nominalVoltage=100),
        cim("VoltageLevel", "level", BaseVoltage="#kv", lowVoltageLimit=90, highVoltageLimit=110),
        *(cim("TopologicalNode", k, BaseVoltage="#kv", ConnectivityNodeContainer="#level") for k in "abcd"),
        cim("ACLineSegment", "l", "a", "b", r=1, x=10),
        cim("GeneratingUnit", "plant", minOperatingP=20, maxOperatingP=200),
        cim("RegulatingControl", "avr", mode="#K.voltage", Terminal="#g1", targetValue=102),
        cim("SynchronousMachine", "g", "a", p=-50, q=0, minQ=-80, maxQ=80, ratedS=150, GeneratingUnit="#plant", RegulatingControl="#avr"),
        cim("EnergyConsumer", "load", "b", p=50, q=10),
    )  # fmt: skip
    return packed({"EQ.xml": profile(*base), "SSH.xml": profile(*more)})


SWITCHED = "0 / END OF SWITCHED", "103,1,0,1,1.02,1.0,0,100.0,'',5.0,2,5.0\n0 / END OF SWITCHED"


def five(folder, *changes):
    return load_case(saved(folder, edited(*changes, text=FIVE), "five.raw"))


def solved(network):
    return solve_power_flow(replace(network, balancing="slack"), network.dispatch)


def magnitudes(network):
    return abs(solved(network).voltage)
