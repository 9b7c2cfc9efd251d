// The page's interactive chart, on BokehJS. Users' text goes only into text nodes and data columns.
(() => {
  const data = JSON.parse(document.getElementById("explorer-data").textContent);
  const [controls, charts, legend] = ["controls", "charts", "legend"].map(name => document.querySelector(`#explorer .${name}`));
  const COLOURS = ["#1f5fa8", "#d97a00", "#2c9a3f", "#8e5bb5", "#17a2b8", "#8c564b", "#e377c2", "#555555", "#a8a820", "#0b2a4d"];
  const [BLUE, RED, DAY, ALL] = [COLOURS[0], "#c0262d", 864e5, -1];

  const unpacked = new Map();
  function array(text, Type = Float32Array) {
    if (!unpacked.has(text)) {
      const letters = atob(text), bytes = new Uint8Array(letters.length);
      for (let n = 0; n < letters.length; n++) bytes[n] = letters.charCodeAt(n);
      unpacked.set(text, bytes.buffer);
    }
    return new Type(unpacked.get(text));
  }

  const range = count => [...Array(count).keys()];
  const evenly = (items, most) => items.length <= most ? items
    : range(most).map(n => items[Math.round(n * (items.length - 1) / (most - 1))]);
  const [whole, small] = [{maximumFractionDigits: 0}, {maximumSignificantDigits: 4}].map(how => new Intl.NumberFormat("en", how));
  const figureText = value => (Math.abs(value) < 1000 ? small : whole).format(value);
  const dateText = time => new Date(time).toISOString().slice(0, 10);
  const percentText = share => `${+(100 * share).toFixed(2)}%`;

  function element(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  // `choices` are pairs of a number and its text.
  function offer(select, choices, wanted = +select.value) {
    select.replaceChildren(...choices.map(([number, text]) => new Option(text, number)));
    select.value = choices.some(([number]) => number === wanted) ? wanted : choices[0][0];
  }

  function control(name, choices, wanted) {
    const label = element(controls, "label");
    element(label, "span", {textContent: name});
    const select = element(label, "select", {name});
    select.setAttribute("aria-label", name);
    offer(select, choices, wanted);
    return select;
  }

  const numbered = texts => [...texts.entries()];
  const sweepControls = (more, compared) => data.keys.map((key, n) =>
    control(key.name, [...more, ...numbered(key.values)], compared && n === 0 ? ALL : data.points[data.first][n]));
  const pointsAt = selects => range(data.points.length).filter(point =>
    selects.every((select, n) => [ALL, data.points[point][n]].includes(+select.value)));

  function chart(xLabel, yLabel, options = {}) {
    const plot = Bokeh.Plotting.figure({
      height: 400, sizing_mode: "stretch_width", tools: "box_zoom,xwheel_zoom,pan,reset", toolbar_location: "above",
      x_axis_label: xLabel, y_axis_label: yLabel, x_axis_type: xLabel.startsWith("Date") ? "datetime" : "linear", ...options,
    });
    plot.toolbar.logo = null;
    plot.toolbar.active_drag = plot.toolbar.tools[0] ?? null;
    plot.x_range.range_padding = 0.02;
    plot.yaxes[0].formatter = new Bokeh.NumeralTickFormatter({format: "0.[000]a"});
    for (const axis of [...plot.xaxes, ...plot.yaxes]) axis.axis_label_text_font_style = "normal";
    return plot;
  }

  // One box for all that is known at the nearest x. `rows` are pairs of a label and its text at each x.
  function hover(plot, x, y, rows) {
    const source = new Bokeh.ColumnDataSource({data: {x, y, ...Object.fromEntries(rows.map(([, texts], n) => [`row${n}`, texts]))}});
    const line = plot.line({field: "x"}, {field: "y"}, {source, line_alpha: 0});
    const tooltips = rows.map(([label], n) => [label, `\u00a0@row${n}`]);
    plot.add_tools(new Bokeh.HoverTool({renderers: [line], tooltips, mode: "vline", line_policy: "nearest"}));
    plot.add_tools(new Bokeh.CrosshairTool({dimensions: "height", line_alpha: 0.25}));
  }

  function key(colour, text) {
    const entry = element(legend, "span");
    element(entry, "i").style.background = colour;
    entry.append(text);
  }

  function profiles() {
    const times = array(data.times, Float64Array), limits = array(data.limits), dated = data.datings.every(Boolean);
    const party = data.counterparties.length ? control("Counterparty", [[ALL, "The largest"], ...numbered(data.counterparties)], ALL) : null;
    const TOTAL = -2, set = control("Netting set", [[ALL, ""]]);
    const measure = control("Measure", numbered(data.measures.map(each => each.title)), Math.max(data.measures.findIndex(each => each.isLimited), 0));
    const isLone = data.sets.length === 1, swept = sweepControls([[ALL, "Compare"]], isLone);
    const ownSets = () => range(data.sets.length).filter(n => !party || +party.value === ALL || data.owners[n].includes(+party.value));

    function offerSets() {
      const own = ownSets(), whole = party ? [[TOTAL, "Counterparty's total"]] : [];
      const choices = [...whole, ...own.length > 1 ? [[ALL, "The largest"]] : [], ...own.map(n => [n, data.sets[n]])];
      offer(set, choices, choices[0][0]);
    }
    offerSets();
    party?.addEventListener("change", offerSets);

    function curve(block, count, point, name) {
      const row = point * count + name, part = (text, Type) => array(text, Type).subarray(row * data.dates, (row + 1) * data.dates);
      const values = part(block.values), places = block.places ? part(block.places, Uint16Array) : range(data.dates);
      const kept = range(data.dates).filter(n => Number.isFinite(values[n]) && places[n] !== places[n - 1]);
      const [today, daysAYear] = data.datings[point] ?? [], errors = block.errors && part(block.errors);
      const place = years => dated ? Date.parse(today) + DAY * Math.round(years * daysAYear) : years;
      return {
        x: kept.map(n => place(times[places[n]])), y: kept.map(n => values[n]), errors: errors && kept.map(n => errors[n]),
        peak: block.peaks && [place(array(block.peakTimes)[row]), array(block.peaks)[row]], limit: limits[point],
      };
    }

    function chosenCurves(shown) {
      const isTotal = +set.value === TOTAL, block = isTotal ? shown.counterparties : shown.sets;
      if (!block) return [[], `A counterparty has no total of ${shown.title} here. Choose a netting set.`];
      const names = isTotal ? data.counterparties : data.sets, choice = +(isTotal ? party : set).value;
      const wanted = choice !== ALL ? [choice] : isTotal ? range(names.length) : ownSets();
      const inOrder = (a, b) => data.points[a].map((place, n) => place - data.points[b][n]).find(Boolean) ?? 0;
      const points = pointsAt(swept).sort(inOrder), fewer = evenly(points, COLOURS.length);
      const largest = wanted.slice(0, Math.floor(COLOURS.length / fewer.length));
      const compared = range(swept.length).filter(n => +swept[n].value === ALL);
      const curves = largest.flatMap(name => fewer.map(point => ({
        label: [names[name], ...compared.map(n => `${data.keys[n].name}=${data.keys[n].values[data.points[point][n]]}`)].join(", "),
        ...curve(block, names.length, point, name),
      }))).filter(each => each.x.length);
      const parts = [
        largest.length < wanted.length && `the ${largest.length} largest of ${wanted.length} by peak PFE`,
        fewer.length < points.length && `${fewer.length} of ${points.length} points, evenly spaced`,
      ].filter(Boolean);
      const limited = shown.isLimited && isTotal === Boolean(party);
      return [curves, !curves.length ? "The study has nothing for this choice." : parts.length ? `Shown: ${parts.join(", and ")}.` : "", limited];
    }

    function hoverOver(plot, curves) {
      const x = [...new Set(curves.flatMap(each => each.x))].sort((a, b) => a - b), y = x.map(() => 0);
      const when = place => dated ? dateText(place) : `${place.toFixed(3)} years`;
      const rows = curves.map(each => {
        let n = 0;
        return [each.label, x.map((place, column) => {
          while (n + 1 < each.x.length && each.x[n + 1] - place < place - each.x[n]) n++;
          y[column] = Math.max(y[column], each.y[n]);
          const error = each.errors?.[n] > 0 ? ` (s.e. ${figureText(each.errors[n])})` : "";
          return figureText(each.y[n]) + error + (each.x[n] === place ? "" : `, ${dated ? "on" : "at"} ${when(each.x[n])}`);
        })];
      });
      hover(plot, x, y, [[dated ? "date" : "time", x.map(when)], ...rows]);
    }

    return () => {
      const shown = data.measures[measure.value], [curves, remark, limited] = chosenCurves(shown);
      const title = shown.title[0].toUpperCase() + shown.title.slice(1);
      const plot = chart(dated ? "Date" : "Time (years)", `${title} (${shown.unit})`);
      let [highest, hasPeaks] = [0, false];
      curves.forEach((each, n) => {
        const color = COLOURS[n], top = each.y.reduce((a, b) => Math.max(a, b));
        if (each.errors) {
          const [y1, y2] = [-1.96, 1.96].map(z => each.y.map((y, m) => Math.max(y + z * each.errors[m], 0)));
          plot.varea(each.x, y1, y2, {fill_color: color, fill_alpha: 0.18});
        }
        plot.line(each.x, each.y, {color, line_width: 1.6, name: "curve"});
        const spikes = each.peak?.[1] > top * (1 + 1e-6);
        if (spikes) plot.scatter([each.peak[0]], [each.peak[1]], {color, marker: "triangle", size: 9});
        key(color, each.label + (spikes ? ` (\u25b2 ${figureText(each.peak[1])})` : ""));
        [highest, hasPeaks] = [Math.max(highest, top, each.peak?.[1] || 0), hasPeaks || spikes];
      });
      for (const limit of new Set(limited ? curves.map(each => each.limit).filter(Number.isFinite) : [])) {
        // A limit far above the curves would flatten them.
        const fits = limit <= 4 * highest;
        if (fits) plot.line([curves[0].x[0], Math.max(...curves.map(each => each.x.at(-1)))], [limit, limit], {color: RED, line_dash: "dashed"});
        key(RED, `limit ${figureText(limit)}${fits ? "" : ", off the scale"}`);
      }
      if (curves.length) hoverOver(plot, curves);
      const notes = [
        remark, curves.some(each => each.errors) && "Bands are 95% intervals of Monte Carlo error.",
        hasPeaks && "A triangle is a peak between the reported dates.",
      ];
      return [curves.length ? [plot] : [], notes.filter(Boolean).join(" ")];
    };
  }

  function forecasts() {
    const set = control("Netting set", numbered(data.sets), 0), measure = control("Measure", numbered(data.measures.map(each => each.title)), 0);
    const horizon = control("Horizon", numbered(data.horizons), 0), swept = sweepControls([], false);
    const origins = data.origins.length, bands = data.bands.length;

    function histogram(counts) {
      const plot = chart("Rank", "Origins", {height: 200, tools: "", toolbar_location: null});
      const edges = shift => range(data.bins).map(n => (n + shift) / data.bins), even = counts.reduce((a, b) => a + b) / data.bins;
      plot.quad({left: edges(0), right: edges(1), bottom: 0, top: counts, fill_color: BLUE, fill_alpha: 0.6, line_color: "white"});
      plot.line([0, 1], [even, even], {color: "black", line_dash: "dashed"});
      return plot;
    }

    return () => {
      const shown = data.measures[measure.value], [point] = pointsAt(swept);
      const row = (point * data.sets.length + +set.value) * data.horizons.length + +horizon.value;
      const kept = range(origins).map(n => row * origins + n).filter(n => Number.isFinite(array(shown.outcomes)[n]));
      if (!kept.length) return [[], "The study has nothing for this choice."];
      const pick = (text, Type) => kept.map(n => array(text, Type)[n]), x = kept.map(n => Date.parse(data.origins[n % origins]));
      const band = level => kept.map(n => array(shown.bands)[n * bands + data.bands.indexOf(level)]), top = data.bands[data.top];
      const [outcomes, exceeded] = [pick(shown.outcomes), pick(shown.exceeded, Uint8Array)];
      const plot = chart("Date of the origin", `${shown.title[0].toUpperCase()}${shown.title.slice(1)} at the horizon (currency)`);
      for (const [low, high, colour] of [[0.01, 0.99, "#dfe9f5"], [0.05, 0.95, "#bcd0e8"], [0.25, 0.75, "#8fb1d8"]]) {
        plot.varea(x, band(low), band(high), {fill_color: colour, level: "image"});
        key(colour, `forecast, ${percentText(low)} to ${percentText(high)}`);
      }
      plot.line(x, band(0.5), {color: BLUE});
      plot.scatter(x, outcomes, {color: exceeded.map(each => each ? RED : "#1c1c1c"), size: origins > 200 ? 3 : 6, name: "outcomes"});
      key("#1c1c1c", "realised");
      key(RED, `realised above the ${percentText(top)} quantile`);
      hover(plot, x, outcomes, [
        ["origin", x.map(dateText)], ["realised", outcomes.map(figureText)],
        ["rank", pick(shown.ranks).map(rank => Number.isFinite(rank) ? percentText(rank) : "-")],
        ...[top, 0.5, 0.01].map(level => [`forecast ${percentText(level)}`, band(level).map(figureText)]),
      ]);
      const counts = [...array(shown.counts).subarray(row * data.bins, (row + 1) * data.bins)];
      return [[plot, histogram(counts)], "A true model's ranks are spread evenly. High bars at both ends mean too little volatility."];
    };
  }

  Bokeh.logger.set_level("warn");
  const draw = {profiles, forecasts}[data.kind]();
  let [views, drawn] = [[], Promise.resolve()];
  async function redraw() {
    charts.style.minHeight = `${charts.offsetHeight}px`;
    for (const view of views.splice(0)) {
      const own = view.model.document;
      own.clear();
      Bokeh.documents.splice(Bokeh.documents.indexOf(own), 1);
    }
    charts.replaceChildren();
    legend.replaceChildren();
    const [plots, remark] = draw();
    document.querySelector("#explorer .remark").textContent = `${remark} ${data.note}`;
    for (const plot of plots) {
      // Two charts that are laid out in one frame make the browser complain of a loop.
      if (views.length) await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
      views.push(await Bokeh.Plotting.show(plot, element(charts, "div")));
    }
    charts.setAttribute("aria-busy", "false");
  }
  function ask() {
    charts.setAttribute("aria-busy", "true");
    drawn = drawn.then(redraw, redraw);
  }
  controls.addEventListener("change", ask);
  ask();
})();
