"""Whatever a commit depends on is on the disk before the commit."""

import os
from pathlib import Path

import networkx as nx


def test_files_are_synced_before_their_rename_and_folders_before_the_head(
    sweep, small, store, monkeypatch
):
    synced, unsynced_folders, faults, heads = set(), set(), [], []
    fsync, replace = os.fsync, os.replace

    def noting_fsync(descriptor):
        fsync(descriptor)
        synced.add(inode := os.fstat(descriptor).st_ino)
        unsynced_folders.discard(inode)

    def checking_replace(source, target):
        if store in Path(target).parents:
            if (inode := os.stat(source).st_ino) not in synced:
                faults.append(f"{target} was renamed before it was synced")
            synced.discard(inode)  # a later file may get the same number
            if Path(target).name == "head.json":
                heads.append(target)
                faults.extend(f"a folder was not synced before {target}" for _ in unsynced_folders)
            unsynced_folders.add(Path(target).parent.stat().st_ino)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", noting_fsync)
    monkeypatch.setattr(os, "replace", checking_replace)
    spec = small | {"model": {"network": nx.path_graph(9)}, "runs": 2, "steps": 1}
    sweep(spec)
    sweep(spec | {"measure": "entropy", "runs": 3})
    assert heads
    assert not faults
    assert not unsynced_folders
    assert store.parent.stat().st_ino in synced
