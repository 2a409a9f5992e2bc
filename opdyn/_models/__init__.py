"""The models, each as a simulation that takes steps. Start reading at `reference.py`."""
