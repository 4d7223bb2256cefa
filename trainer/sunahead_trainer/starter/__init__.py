"""Makes the starter model: `python -m sunahead_trainer.starter DATA --out DIR`."""
