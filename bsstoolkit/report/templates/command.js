// The ticks, as the command that removes them.
const kindBoxes = all("[name=kind]"), groupBoxes = all("[name=group]"), command = $("#command");
const values = boxes => boxes.map(box => box.value);
// A group has a `kind` if naming that kind cleans it. Any other must be named, and goes whole.
const kindBoxOf = box => kindBoxes.find(({value}) => value === box.dataset.kind);
const goesWithKind = box => kindBoxOf(box)?.checked;

function compose() {
  const whole = groupBoxes.filter(box => box.checked && (!goesWithKind(box) || "whole" in box.dataset));
  const remove = values([...kindBoxes.filter(box => box.checked), ...whole]);
  const keep = values(groupBoxes.filter(box =>
    !box.checked && (goesWithKind(box) || "kept" in box.dataset)));
  const {start, end, shell} = command.dataset;
  const list = items => `[${items.map(item => isNaN(item) ? `"${item}"` : item).join(", ")}]`;
  const choices = shell === undefined
    ? list(remove) + (keep.length ? `, keep=${list(keep)}` : "")
    : (remove.join(" ") || "none") + (keep.length ? ` --keep ${keep.join(" ")}` : "");
  command.textContent = start + choices + end;
  // Where the command is long, the choices stay in sight.
  command.scrollTop = command.scrollHeight;
  $("#copy").textContent = "Copy";
  for (const box of groupBoxes) {
    $(`#group-${box.value} button`).textContent = box.checked ? "Keep it" : box.parentElement.textContent;
  }
}

for (const kind of kindBoxes) {
  kind.onchange = () => {
    for (const box of groupBoxes) if (kindBoxOf(box) === kind) box.checked = kind.checked;
    compose();
  };
}
for (const box of groupBoxes) {
  box.onchange = () => {
    if (box.checked && kindBoxOf(box)) kindBoxOf(box).checked = true;
    compose();
  };
  $(`#group-${box.value} button`).onclick = () => box.click();
}
$("#copy").onclick = async () => {
  getSelection().selectAllChildren(command);
  try {
    await navigator.clipboard.writeText(command.textContent);
    $("#copy").textContent = "Copied";
  } catch {
    $("#copy").textContent = "Selected";  // the browser refuses, so the reader must copy it
  }
};
addEventListener("pageshow", compose);  // going back restores the ticks
compose();
