"""Turn a `compiled_policy` into machine code that the clearing loop can call. `groups` is the way in.

The policy's state goes into a table with a column for each number (`state`), and `self` becomes a row of it
(`row_type`). Numba compiles the methods as they are written (`methods`), into one loop over advertisers for each hook
(`loops`). All use of Numba's internals is in this folder, and a run goes on without it if they fail.
"""
