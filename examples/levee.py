"""A made-up levee near a river's mouth. As a script, it stands in for a simulator.

``python levee.py batch.csv runs.csv`` makes the runs in the first file, and adds them
to the second with their output. ``levee.toml`` has the inputs' distributions.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def overtopping(runs: pd.DataFrame) -> pd.Series:
    """Return the height of the water above the crest in metres, negative if below.

    Once the water reaches the deck of a bridge, the flow chokes and the level jumps.
    """
    depth = (runs["discharge"].clip(lower=0) / (7.5 * runs["strickler"])) ** 0.6
    level = 0.7 * runs["sea"] + depth
    level += np.where(level > 4.3, 0.35, 0.0)
    return (level - runs["crest"]).rename("overtopping")


if __name__ == "__main__":
    batch, table = pd.read_csv(sys.argv[1]), Path(sys.argv[2])
    done = batch.join(overtopping(batch))
    done.to_csv(table, mode="a", header=not table.exists(), index=False)
