// One playhead over several players, of which the chosen one sounds.
const players = all("audio"), switches = all("[name=lane]"), versions = all(".versions button");
const lanes = $("#lanes"), zoom = $("#zoom");
const levels = data.levels.map(bytesOf), length = toHeld(data.spans, data.duration);
const AXIS = 22, DRAG_PIXELS = 5, SEEK_SECONDS = 5;
let lane = 0, player = players[0], position = 0, frame = 0, view = [0, data.duration];

// A lane has one player, or two: the track after processing, and then before it.
const playersOf = row => players.filter(each => +each.dataset.lane === row);
const chosenPlayer = row => playersOf(row)[+(versions[row]?.textContent === "Before")];
const inView = time => view[0] <= time && time <= view[1];
const now = () => fromHeld(data.spans, position);

function draw() {
  const {pen, width, height} = surface($("#lanes canvas")), [start, stop] = view;
  const x = time => (time - start) / (stop - start) * width, bottom = height - AXIS;
  const laneHeight = bottom / switches.length;
  fill(pen, SHADE, 0, 0, width, bottom);
  for (const [a, b] of data.spans) fill(pen, "white", x(a), 0, x(b) - x(a), bottom);
  timeAxis(pen, x, start, stop, 0, bottom);
  const edges = Array.from({length: width + 1}, (_, k) =>
    toHeld(data.spans, start + k / width * (stop - start)) / data.levelSeconds);
  switches.forEach(({dataset: {colour}}, row) => {
    const top = row * laneHeight, middle = top + 0.42 * laneHeight;
    for (const [a, b] of data.turns[row]) {
      fill(pen, `${colour}22`, x(a), top + 2, x(b) - x(a), laneHeight - 8);
      fill(pen, colour, x(a), top + laneHeight - 7, Math.max(x(b) - x(a), 0.5), 5);
    }
    for (const each of playersOf(row).reverse()) {
      const envelope = levels[players.indexOf(each)], ink = each === chosenPlayer(row) ? `${colour}bb` : "#88888866";
      for (let k = 0; k < width; k++) {
        if (edges[k] === edges[k + 1]) continue;
        const size = Math.max(0, ...envelope.subarray(edges[k], Math.ceil(edges[k + 1]))) / 255 * 0.38 * laneHeight;
        fill(pen, ink, k, middle - size, 1, 2 * size);
      }
    }
    fill(pen, LINE, 0, top + laneHeight - 1, width, 1);
  });
  pen.setLineDash([4, 4]);
  for (const [a, b] of data.movements) pen.strokeRect(x(a), -1, x(b) - x(a), bottom + 1);
}

function show() {
  $("#playhead").style.left = `${100 * clamp((now() - view[0]) / zoom.value, 0, 1)}%`;
  $("#playhead").hidden = !inView(now());
  $("#time").textContent = `${clock(Math.floor(now()))} / ${clock(Math.floor(data.duration))}`;
  lanes.setAttribute("aria-valuenow", now().toFixed(2));
  lanes.setAttribute("aria-valuetext", $("#time").textContent);
  $("#play").textContent = player.paused ? "Play" : "Pause";
}

function panTo(time) {
  const start = clamp(time, 0, data.duration - zoom.value);
  view = [start, start + +zoom.value];
  draw();
  show();
}

const panToPlayhead = () => panTo(now() - zoom.value / 10);

// The view follows the playhead, unless the reader has panned away from it.
function follow() {
  cancelAnimationFrame(frame);
  if (player.paused) return;
  const following = inView(now()) && !lanes.onpointermove;
  if (player.readyState) position = player.currentTime;
  if (following && !inView(now())) panToPlayhead();
  show();
  frame = requestAnimationFrame(follow);
}

function seek(held) {
  player.currentTime = position = clamp(held, 0, length);
  if (!inView(now())) panToPlayhead();
  show();
}

function play() {
  seek(position < length ? position : 0);
  // A quick switch interrupts the request, which is no fault.
  player.play().catch(error => error.name === "AbortError" || console.error(error));
}

function pause() {
  if (!player.paused && player.readyState) position = player.currentTime;
  player.pause();
  show();
}

function choose(row) {
  const playing = !player.paused;
  pause();
  lane = clamp(row, 0, switches.length - 1);
  player = chosenPlayer(lane);
  switches[lane].checked = true;
  if (playing) play();
}

function switchVersion(row) {
  if (!versions[row]) return;
  versions[row].textContent = versions[row].textContent === "Before" ? "After" : "Before";
  choose(row);
  draw();
}

function playFrom({clientX, clientY}) {
  const {left, top, width, height} = lanes.getBoundingClientRect();
  const row = Math.floor((clientY - top) / (height - AXIS) * switches.length);
  pause();
  position = toHeld(data.spans, view[0] + (clientX - left) / width * zoom.value);
  if (switches[row]) choose(row);
  play();
}

const toggle = () => player.paused ? play() : pause();
const seconds = pixels => pixels / lanes.clientWidth * zoom.value;
const PAGE_KEYS = {" ": toggle, b: () => switchVersion(lane)};
const TIMELINE_KEYS = {
  ArrowLeft: () => seek(position - SEEK_SECONDS),
  ArrowRight: () => seek(position + SEEK_SECONDS),
  ArrowUp: () => choose(lane - 1),
  ArrowDown: () => choose(lane + 1),
  Home: () => seek(0),
  End: () => seek(length),
};

$("#play").onclick = toggle;
zoom.onchange = panToPlayhead;
switches.forEach((input, row) => input.onchange = () => choose(row));
versions.forEach((button, row) => button.onclick = () => switchVersion(row));
for (const each of players) {
  each.onended = () => each === player && (position = length, show());
  each.onplay = follow;
  each.onpause = show;
}
// A press that moves pans the view, and one that does not is a click.
lanes.onpointerdown = down => {
  if (down.button) return;
  const start = view[0], zoomed = zoom.value < data.duration;
  let dragged = false;
  lanes.setPointerCapture(down.pointerId);
  lanes.onpointermove = ({clientX}) => {
    dragged ||= zoomed && Math.abs(clientX - down.clientX) > DRAG_PIXELS;
    if (dragged) panTo(start - seconds(clientX - down.clientX));
  };
  lanes.onclick = event => dragged || playFrom(event);
};
lanes.onlostpointercapture = () => lanes.onpointermove = null;
lanes.onwheel = event => {
  const pixels = sidewaysScroll(event);
  if (pixels) panTo(view[0] + seconds(pixels));
};
onkeydown = event => {
  const action = PAGE_KEYS[event.key] ?? (event.target === lanes && TIMELINE_KEYS[event.key]);
  if (!action || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (!event.repeat || !PAGE_KEYS[event.key]) action();
};
onkeyup = event => void (event.key === " " && event.preventDefault());  // Firefox clicks a button then
new ResizeObserver(draw).observe(lanes);
choose(switches.findIndex(input => input.checked));  // a reload may have kept the choice and the zoom
panTo(0);
