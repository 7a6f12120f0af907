// Traces, spectra and channels. All traces show the same window, and only those in sight are drawn.
const [BEFORE, AFTER, PART] = ["--before", "--after", "--part"].map(style);
const cleaned = data.channels.length > 0, firstChannel = rows.length - data.channels.length;
const MONTAGE = 32, ROW = 24, AXIS = 20;  // channels at a time; pixels
const slider = $("#scroll"), inSight = new Set();
let gain = 1;

const span = () => +$("#zoom").value;
const quantile = (sorted, share) => sorted[Math.floor(share * (sorted.length - 1))];

// The grid and the BAD stretches of the window. Returns a function that draws one line in it.
function frame(pen, left, right, top, bottom) {
  const start = fromHeld(data.runs, placed(+slider.value, span())[0]);
  const x = sample => left + (sample - start) / span() * (right - left);
  for (const edges of data.bad) {
    const [a, b] = edges.map(edge => clamp(x(edge), left, right));
    fill(pen, SHADE, a, top, b - a, bottom - top);
  }
  timeAxis(pen, time => x(time * data.rate), start / data.rate, (start + span()) / data.rate, top, bottom, data.timed);
  return (values, colour, middle, scale) => {
    pen.beginPath();
    values.forEach((value, k) => pen.lineTo(x(start + k), clamp(middle - value * scale, top, bottom)));
    Object.assign(pen, {strokeStyle: colour, lineWidth: colour === BEFORE ? 0.9 : 1.1}).stroke();
  };
}

function visible(row) {
  const [start, stop] = placed(+slider.value, span());
  return part(row, start, stop - start);
}

function levelAxis(pen, y, low, high, left, width) {
  for (const level of multiples(roundUp((high - low) / 6), low, high)) {
    fill(pen, LINE, left, Math.round(y(level)), width, 1);
    write(pen, level, left - 4, y(level), "right");
  }
}

function beforeAndAfter(pen, xs, before, after) {
  for (const [ys, strokeStyle] of [[before, BEFORE], [after, AFTER]]) {
    pen.beginPath();
    ys.forEach((y, k) => pen.lineTo(xs[k], y));
    Object.assign(pen, {strokeStyle, lineWidth: 1.5}).stroke();
  }
}

const DRAW = {
  trace({pen, width, height}, {row, title}) {
    const {before, after, removed} = visible(row), top = 18, bottom = height - AXIS;
    const touched = rows[row].removed.some(Boolean), line = frame(pen, 0, width, top, bottom);
    const peak = Math.max(quantile(strength(row).peaks, 0.9), before.reduce((a, v) => Math.max(a, Math.abs(v)), 0));
    const room = (bottom - top) / (touched ? 4 : 2), scale = (touched ? 1.25 : 1) * room / (peak || 1);
    const middle = top + (touched ? 1.25 : 1) * room;
    if (touched) line(before, BEFORE, middle, scale);
    line(after, AFTER, middle, scale);
    if (touched) {
      line(removed, PART, bottom - room, scale);
      write(pen, "Removed", 2, bottom - 7, "left", PART);
    }
    const bar = roundUp(peak / 3);
    fill(pen, INK, width - 2, 2, 2, bar * scale);
    write(pen, `${bar} ${data.units[row]}`, width - 6, 8, "right");
    write(pen, title, 0, 8, "left", INK);
  },

  strength({pen, width, height}, {row}) {
    const {bins, length} = strength(row), x = sample => sample / held * width;
    const scale = (height - 2) / (Math.max(...bins.map(bin => bin.before)) || 1);
    for (const [key, colour] of [["before", BEFORE], ["after", AFTER]]) {
      bins.forEach((bin, k) => fill(pen, colour, x(k * length), height, x(length) + 0.5, -bin[key] * scale));
    }
    for (const [start] of data.runs.slice(1)) fill(pen, "white", x(toHeld(data.runs, start)) - 1, 0, 2, height);
    const [start, stop] = placed(+slider.value, span());
    Object.assign(pen, {strokeStyle: INK}).strokeRect(x(start) + 0.5, 0.5, x(stop - start) - 1, height - 1);
  },

  spectrum({pen, width, height}, {row, unit}) {
    const [before, after] = data.spectra[row], hertz = data.frequencies;
    if (hertz.length < 2) return write(pen, "Too short for a spectrum", 0, 8);
    const left = 32, top = 20, bottom = height - AXIS, last = hertz.at(-1);
    // Past a low-pass filter, or where a source went whole, there is only rounding.
    const high = Math.max(...before) + 2, lowest = Math.min(...before);
    const low = Math.min(Math.max(Math.min(lowest, Math.max(Math.min(...after), lowest - 20)), high - 70), high - 20);
    const x = f => left + f / last * (width - left - 1);
    const y = level => bottom - Math.max(level - low, 0) / (high - low) * (bottom - top);
    levelAxis(pen, y, low, high, left, width);
    for (const f of multiples(roundUp(last * 30 / (width - left)), 0, last)) {
      fill(pen, LINE, Math.round(x(f)), top, 1, bottom - top + 3);
      if (x(f) < width - (data.timed ? 28 : 90)) write(pen, f, x(f), bottom + 11, "center");
    }
    write(pen, data.timed ? "Hz" : "cycles/sample", width, bottom + 11, "right");
    write(pen, `Power (${unit === "µV" || unit === "fT" ? `${unit}²/Hz, in ` : ""}dB)`, 0, 8, "left", INK);
    beforeAndAfter(pen, hertz.map(x), before.map(y), after.map(y));
  },

  evoked({pen, width, height}, {row}) {
    const {times, before, after, unit} = data.evoked[row], left = 44, top = 20, bottom = height - AXIS;
    const low = Math.min(...before, ...after), high = Math.max(...before, ...after);
    const x = time => left + (time - times[0]) / (times.at(-1) - times[0]) * (width - left - 12);
    const y = value => bottom - (value - low) / (high - low || 1) * (bottom - top);
    levelAxis(pen, y, low, high, left, width);
    for (const time of multiples(roundUp((times.at(-1) - times[0]) / 6), times[0], times.at(-1))) {
      fill(pen, time ? LINE : SOFT, Math.round(x(time)), top, 1, bottom - top + 3);
      write(pen, `${time} s`, x(time), bottom + 11, "center");
    }
    write(pen, `Amplitude (${unit})`, 0, 8, "left", INK);
    beforeAndAfter(pen, times.map(x), before.map(y), after.map(y));
  },

  channels({pen, width, height}) {
    const names = montage(), first = firstChannel + +$("#montage").value;
    const left = Math.min(Math.max(...names.map(name => pen.measureText(name).width)) + 8, width / 4);
    const line = frame(pen, left, width, 16, height - AXIS), units = data.units.slice(first, first + names.length);
    const spacing = new Map([...new Set(units)].map(unit => {
      const peaks = units.flatMap((own, k) => own === unit ? [quantile(strength(first + k).peaks, 0.5)] : []);
      return [unit, +(roundUp(2 * quantile(Float32Array.from(peaks).sort(), 0.5)) / gain).toPrecision(3)];
    }));
    write(pen, `Rows lie ${[...spacing].map(([unit, size]) => `${size} ${unit}`).join(" or ")} apart`, width, 7, "right");
    const parts = names.map((_, k) => visible(first + k)), middle = k => 16 + (k + 1.5) * ROW;
    for (const [key, colour] of [["before", BEFORE], ["after", AFTER]]) {
      if ($(`#${key}`).checked) parts.forEach((each, k) => line(each[key], colour, middle(k), ROW / spacing.get(units[k])));
    }
    Object.assign(pen, {textAlign: "right", fillStyle: INK});
    names.forEach((name, k) => pen.fillText(name, left - 6, middle(k), left - 6));
  },
};

const montage = () => data.channels.slice(+$("#montage").value).slice(0, MONTAGE);
const draw = canvas => DRAW[canvas.dataset.draw](surface(canvas), canvas.dataset);

function update() {
  slider.max = Math.max(held - span(), 0);
  const start = fromHeld(data.runs, placed(+slider.value, span())[0]) / data.rate;
  slider.setAttribute("aria-valuetext", data.timed ? clock(start) : start);
  if (cleaned) $("[data-draw=channels]").style.height = `${(montage().length + 2) * ROW + 16 + AXIS}px`;
  inSight.forEach(draw);
}

function scrollTo(sample) {
  slider.value = Math.round(sample);
  update();
}

function connect(canvas) {
  if (canvas.dataset.draw === "strength") {
    canvas.onclick = event => scrollTo(event.offsetX / canvas.clientWidth * held - span() / 2);
  } else if (["trace", "channels"].includes(canvas.dataset.draw)) {
    const shift = pixels => pixels / canvas.clientWidth * span();
    canvas.onpointerdown = down => {
      const from = +slider.value;
      canvas.setPointerCapture(down.pointerId);
      canvas.onpointermove = event => scrollTo(from - shift(event.clientX - down.clientX));
    };
    canvas.onlostpointercapture = () => canvas.onpointermove = null;
    canvas.onwheel = event => {
      const pixels = sidewaysScroll(event);
      if (pixels) scrollTo(+slider.value + shift(pixels));
    };
  }
}

for (const box of all("[data-copy]")) box.append(...$(`#${box.dataset.copy}`).cloneNode(true).children);
const inSeconds = data.timed && data.rate >= 30, usual = innerWidth < 640 ? 5 : 10;
for (const size of [2, 5, 10, 30]) {
  const samples = Math.min(Math.round(size * (inSeconds ? data.rate : 100)), held);
  const text = data.timed ? `${+(samples / data.rate).toPrecision(3)} s` : `${samples} samples`;
  $("#zoom").add(new Option(text, samples, false, size <= usual));
  if (samples === held) break;
}
if (cleaned) {
  for (const first of multiples(MONTAGE, 0, data.channels.length - 1)) {
    $("#montage").add(new Option(`${data.channels[first]} to ${data.channels.slice(first, first + MONTAGE).at(-1)}`, first));
  }
  $("#montage").hidden = data.channels.length <= MONTAGE;
  $("#larger").onclick = () => (gain *= 2, update());
  $("#smaller").onclick = () => (gain /= 2, update());
}
$("#earlier").onclick = () => scrollTo(+slider.value - span());
$("#later").onclick = () => scrollTo(+slider.value + span());
slider.onkeydown = event => {
  const windows = {ArrowLeft: -0.2, ArrowRight: 0.2, PageUp: -1, PageDown: 1}[event.key];
  if (!windows || event.altKey) return;
  event.preventDefault();
  scrollTo(+slider.value + windows * span());
};

addEventListener("keydown", ({key}) => key === "Escape" && $(".dock :is(button, input)").focus());

await unpack();
for (const control of all("#scroll, #zoom, #montage, #before, #after")) control.oninput = update;
addEventListener("resize", update);
addEventListener("beforeprint", () => all("canvas").forEach(draw));
const watcher = new IntersectionObserver(changes => {
  for (const {target, isIntersecting} of changes) {
    if (isIntersecting) inSight.add(target), draw(target);
    else inSight.delete(target);
  }
}, {rootMargin: "300px"});
for (const canvas of all("canvas")) connect(canvas), watcher.observe(canvas);
update();
scrollTo(toHeld(data.runs, data.first));
