"""How the synthetic files here were made. Users keep models like these, so they are never made again."""

import os
import shutil
from pathlib import Path

import pandas as pd

import wafercomplete
from wafercomplete._cli.main import main


def run(line):
    main(line.split(), standalone_mode=False)


os.chdir(Path(__file__).parent)
run("simulate -o history.csv --kind lot --shape 12x2x50")
run("simulate -o new.csv --kind lot --shape 1x2x50 --after 12 --sampling-ratio 40%")
note = Path("history.csv").read_text().splitlines(keepends=True)[0]  # says that the data is synthetic
history = pd.read_csv("history.csv", comment="#")
Path("limits.csv").write_text("test,low,high\nt100_vth,0.3,0.6\nt101_idsat,0,1\n")
# Between them, these histories give every kind of part, and a flow.
for wafers, command in ((1, "learn"), (5, "reduce --max-escapes 10%"), (12, "learn")):
    rows = history[history.wafer <= f"W{wafers:02}"].to_csv(index=False)
    Path("history.csv").write_text(note + rows)
    run(f"{command} history.csv -o out --limits limits.csv --max-rank 3 --no-html")
    model = wafercomplete.Model.load(Path("out/model.h5").replace(f"wafers-{wafers}.h5"))
    shutil.rmtree("out")
    predicted = model.predict(wafercomplete.read("new.csv")).to_frame()
    predicted[["value", "std"]].to_csv(f"wafers-{wafers}.csv", index=False, float_format="%.8g")
Path("history.csv").unlink()
Path("limits.csv").unlink()
