"""The method of Lee, Turitsyn, Molzahn and Roald, "Feasible Path Identification in Optimal Power
Flow with Sequential Convex Restriction". Numbers in brackets are the paper's equations.

Read `basis` (section II), `envelopes` (III-A.3), `restriction` (Theorem 2) and `step` (IV).

Every variable is a deviation from the base point. That is the same program as the paper's, but
its constant terms cancel exactly rather than within a solver's tolerance.
"""
