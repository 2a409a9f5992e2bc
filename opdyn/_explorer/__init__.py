"""The explorer: a page on which a click on a phase diagram plays one of its runs.

One Bokeh document (`page`) is served, saved and shown in notebooks. It asks for what it shows by
a path, such as `POINT/REPLICATE`, and gets `messages` back: from the `server`, or from within the
file that `saving` wrote. `stored` answers for the runs of a store, and `live` for a model with
sliders. Both turn a run into messages with `film`. Only `page` imports Bokeh, which is optional.
"""
