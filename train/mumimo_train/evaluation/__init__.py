"""The one evaluator. Read it in this order:

1. `api.py` turns the arguments of `evaluate` into a task and its methods.
2. `play.py` plays every method on every instance.
3. `tasks/wsr.py` or `tasks/traffic.py` plays one episode, and defines the metrics.
4. `result.py` holds the episodes, summarises them and stores them.
5. `report.py` formats a summary as a table, and `plots.py` draws the episodes.
"""
