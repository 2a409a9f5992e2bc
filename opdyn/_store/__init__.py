"""Where runs are kept. `docs/store.md` describes the format."""
