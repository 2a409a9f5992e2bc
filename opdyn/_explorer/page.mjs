// What the page must do without Python, since a saved file has none: fetch messages, keep the
// player's time, and pick the diagram's columns. `page.py` makes the models, and names them.

const SMALL_PLOTS_A_SECOND = 3;

export default function start({ root, opinionColours }) {
  const names = [...root.document.all_models].map((model) => [model.name, model]);
  const page = { ...Object.fromEntries(names), opinion_colours: opinionColours };
  const answers = JSON.parse(document.getElementById("answers").textContent);
  const show = connect(page, new Player(page), answers);
  if (page.numbers) connectSliders(page, show);
  else connectDiagram(page, show);
}

function onChange(model, property, listener) {
  model.properties[property].change.connect(listener);
}

// Messages

/** Return a function that asks for a path and carries out its messages. Each call ends the last. */
function connect(page, player, answers) {
  let request;
  return async function show(path) {
    request?.abort();
    const { signal } = (request = new AbortController());
    page.problem.visible = false;
    player.clear();
    try {
      for await (const { set, frame } of messages(await openAnswer(path, answers, signal))) {
        if (signal.aborted) return false;
        if (frame) player.add(frame);
        for (const [name, properties] of Object.entries(set ?? {})) page[name].setv(properties);
      }
    } catch (error) {
      if (!signal.aborted) page.problem.setv({ text: error.message, visible: true });
    }
    if (!signal.aborted) player.finish();
    return !signal.aborted;
  };
}

/** Return the bytes of an answer: from the server, or from those that a saved file holds. */
async function openAnswer(path, answers, signal) {
  if (answers) {
    if (!(path in answers)) throw new Error("This file has no run of that point.");
    const bytes = Uint8Array.from(atob(answers[path]), (letter) => letter.charCodeAt(0));
    return new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  }
  const address = `${location.search}&show=${encodeURIComponent(path)}`;
  const response = await fetch(address, { signal }).catch(() => null);
  if (!response?.ok) throw new Error("The explorer has stopped. Start it again, and open its new address.");
  return response.body;
}

/** Yield each line of JSON in a stream of bytes, as soon as it is whole. */
async function* messages(bytes) {
  const reader = bytes.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    for (const line of lines) yield JSON.parse(line);
  }
}

// The player

class Player {
  constructor(page) {
    this.page = page;
    this.frames = [];
    onChange(page.time, "value", () => this.draw());
    onChange(page.time, "value_throttled", () => (page.playing.active = false));
    onChange(page.speed, "value", () => this.keepTime());
    onChange(page.playing, "active", () => {
      page.playing.label = page.playing.active ? "Pause" : "Play";
      if (page.playing.active && this.isAtEnd) page.time.value = 0;
      this.keepTime();
      this.draw();
    });
  }

  get isWhole() {
    return !this.page.busy.visible;
  }

  get isAtEnd() {
    return this.isWhole && this.page.time.value >= this.frames.length - 1;
  }

  /** Forget the run. Its picture stays, faded, until another has its first frame. */
  clear() {
    this.frames = [];
    this.page.busy.visible = true;
    this.page.playing.active = false;
    this.page.screen.styles = { opacity: "0.35" };
  }

  /** Add a frame, with the columns that it leaves out taken from the one before. */
  add(frame) {
    const { page } = this;
    const before = this.frames.at(-1);
    for (const [name, changes] of Object.entries(frame.sources)) {
      frame.sources[name] = { ...before?.sources[name], ...changes };
    }
    this.frames = [...this.frames.filter(({ step }) => step < frame.step), frame];
    page.frames.data = { step: this.frames.map(({ step }) => step) };
    if (before) return;
    page.time.value = 0;
    this.showLength();
    page.screen.setv({ visible: true, styles: { opacity: "1" } });
    page.playing.active = true;
  }

  /** Note that no more frames will come. */
  finish() {
    this.page.busy.visible = false;
    this.showLength();
    this.draw();
  }

  /** Stretch the time slider and the measures' curves over the frames that have come so far. */
  showLength() {
    const { page, frames } = this;
    page.repeat.visible = page.command.text !== "";
    page.time.end = Math.max(1, frames.length - 1);
    if (!frames.length || !page.series) return;
    const later = frames.filter(({ step }) => step > 0); // the axis of steps is logarithmic
    const series = { step: later.map(({ step }) => step) };
    for (const k of frames[0].measures.keys()) {
      series[`m${k}`] = later.map(({ measures }) => Number(measures[k]));
      page[`curve${k}`].visible = !this.isWhole || series[`m${k}`].some(Number.isFinite);
    }
    page.series.data = series;
  }

  keepTime() {
    clearInterval(this.clock);
    if (this.page.playing.active) {
      this.clock = setInterval(() => this.advance(), 1000 / this.page.speed.value);
    }
  }

  advance() {
    const { time, playing } = this.page;
    if (!this.isWhole && time.value >= time.end - 1) this.showLength();
    if (time.value < this.frames.length - 1) time.value += 1;
    if (this.isAtEnd) playing.active = false;
  }

  /** Show the frame at which the time slider stands. While playing, small plots skip some. */
  draw() {
    const { page } = this;
    const number = Math.min(Math.round(page.time.value), this.frames.length - 1);
    if (number < 0) return;
    const { step, sources, measures } = this.frames[number];
    const agents = withCopies(sources.agents);
    agents._colour ??= Array.from(page.opinion_colours.v_compute(agents.opinion));
    page.agents.data = agents;
    page.links.data = sources.links;
    if (page.playing.active && number % Math.ceil(page.speed.value / SMALL_PLOTS_A_SECOND)) return;
    page.bars.data = sources.bars;
    for (const k of measures.keys()) page[`now${k}`].location = step || null;
  }
}

/** Return the columns, with each text replaced by the column that it names. */
function withCopies(columns) {
  const copy = (values) => (typeof values === "string" ? columns[values] : values);
  return Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, copy(values)]));
}

// A store's diagram

function connectDiagram(page, show) {
  const { points, runs } = page;
  for (const menu of [page.x, page.y, page.colour, ...page.slices.children]) {
    onChange(menu, "value", () => drawDiagram(page));
  }
  drawDiagram(page);
  onChange(points.selected, "indices", async () => {
    const [point] = points.selected.indices;
    if (point === undefined) return;
    runs.selected.indices = [];
    runs.clear();
    page.point_title.text = points.data.about[point];
    if ((await show(`${point}`)) && runs.length) runs.selected.indices = [0];
  });
  onChange(runs.selected, "indices", () => {
    const [run] = runs.selected.indices;
    if (run !== undefined) show(runs.data.path[run]);
  });
}

/** Draw the chosen columns: as a map if both axes are parameters, and else as dots. */
function drawDiagram(page) {
  const { data } = page.points;
  const [x, y, colour] = [page.x, page.y, page.colour].map((menu) => menu.value);
  const text = (menu) => menu.options.find(([value]) => value === menu.value)[1];
  const isMap = y.startsWith("p");
  const byClass = colour === "class";
  const shown = slice(page, isMap ? [x, y] : [x]);

  for (const [menu, axis] of [[page.x, page.diagram.below[0]], [page.y, page.diagram.left[0]]]) {
    axis.axis_label = text(menu);
    const count = page[menu.value]?.options.length;
    axis.ticker.setv({ min_interval: count ? 1 : 0, desired_num_ticks: count <= 12 ? 2 * count : 6 });
  }
  // Scattered points have far more distinct values than a grid, and so get wider cells.
  const [across, upward] = [x, y].map((key) => page[key]?.options.length);
  const cell = (count) => (across * upward > 8 * shown.length ? Math.max(1, count / 30) : 1);
  page.diagram.reset.emit(); // which ends any zoom
  page.diagram.x_range.range_padding = isMap ? 0 : 1;
  page.diagram.y_range.range_padding = isMap ? 0 : 0.1;
  page.cells.visible = isMap;
  page.dots.visible = page.intervals.visible = !isMap;
  page.legend.visible = byClass;
  page.colour_bar.visible = !byClass;
  const scale = page.colour_bar.color_mapper;
  const values = byClass ? [] : Array.from(data[colour]).filter(Number.isFinite);
  if (values.length) {
    const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
    scale.setv({ low, high: high > low ? high : low + 1 });
  }
  const quantities = [page.y, page.colour].filter((menu) => menu.value.startsWith("q"));
  page.point_hover.tooltips = [
    ...page.point_hover.tooltips.slice(0, 2),
    ...quantities.map((menu) => [text(menu), `@${menu.value}`]),
  ];
  page.points.data = {
    ...data,
    x: data[x],
    y: data[y],
    low: data[isMap ? y : `${y}low`],
    high: data[isMap ? y : `${y}high`],
    width: Array.from(data[x], () => cell(across)),
    height: Array.from(data[x], () => cell(upward)),
    colour: byClass ? data.class_colour : Array.from(scale.v_compute(data[colour])),
    hatch: Array.from(data.is_clear, (isClear) => (isClear || !byClass ? " " : "/")),
  };
  page.shown.indices = shown;
}

/** Return the points to draw. While some would hide others, a further parameter gets a menu. */
function slice(page, axes) {
  const { data } = page.points;
  let shown = [...data.about.keys()];
  const count = (keys) => new Set(shown.map((k) => keys.map((key) => data[key][k]).join())).size;
  for (const menu of page.slices.children) {
    menu.visible = count([...axes, menu.name]) > count(axes);
    if (menu.visible) shown = shown.filter((k) => data[menu.name][k] === +menu.value);
  }
  return shown;
}

// A live model's sliders

function connectSliders(page, show) {
  const boxes = page.numbers.children.map((row) => row.children[1]);
  const run = () => show(`${new URLSearchParams(boxes.map((box) => [box.tags[0], box.value]))}`);
  for (const box of boxes) onChange(box, "value", run);
  page.again.on_click(run);
  run();
}
