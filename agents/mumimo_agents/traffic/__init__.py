"""The baselines, networks and agents of the traffic task. All act on the observation alone.

Arrays begin with an axis of N observations. A TTI (transmission time interval) is one step. `budget` is the packet
delay budget in TTIs, or 0 if packets have none, and `accuracy` is that of the channel state information (CSI).
"""
