"""The driver, which runs a solver and checks its answer. The way in is driver.py.

`protocol` is what a plugin implements and is handed. `loop` tries routes and follows steps.
`kinds` says, for each kind of problem, how to prepare it, check an answer and undo the preparing.
"""
