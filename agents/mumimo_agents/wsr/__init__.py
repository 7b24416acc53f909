"""The baselines, networks and agents of the paper's task, which is to maximise the weighted sum rate (WSR).

A slot is one of a user's N places for a beam, and not NR's time slot. An edge is a pair of a slot and a resource block
group (RBG), and ξ is its utility. A beam rule gives each slot a step size α, and may scale its momentum by β.
"""
