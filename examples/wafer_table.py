"""A wafer from a prober's table: the code of docs/tutorials/wafer-table.md."""

import ccbm_fd as ccbm

result = ccbm.resistivity(ccbm.load_case("examples/wafer/case.toml"))
print(result)
result.save("out/wafer-table")

dies = result.table()
for x, y, state, message in zip(dies["X"], dies["Y"], dies["bin"], dies["messages"], strict=True):
    if state == "good" and message:
        print(f"die {x}, {y}: {message}")
