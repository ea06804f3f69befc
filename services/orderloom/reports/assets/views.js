"use strict";
// The charts that were drawn beforehand for each period, order and item. A list or a search chooses among them.
const jobsByOrder = new Map(data.jobs.map(([order, jobs]) => [order.toLowerCase(), jobs]));

function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
}

for (const [id, choices] of Object.entries(data.views)) {
  const section = document.getElementById(id);
  const select = section.querySelector("select");
  const isWanted = (job) => equals(job) || jobsByOrder.get(query)?.includes(job);
  let latest = 0;

  async function draw() {
    const turn = ++latest;
    const html = await unpacked(choices[select.selectedIndex][1]);
    if (turn !== latest) return;
    section.lastElementChild.innerHTML = html; // Its templates have escaped all of the user's text.
    for (const bar of section.querySelectorAll(".bar")) bar.classList.toggle("chosen", Boolean(isWanted(bar.dataset.job)));
    for (const button of section.querySelectorAll("button")) button.disabled = !choices[select.selectedIndex + Number(button.value)];
  }

  for (const [label] of choices) select.add(new Option(label));
  select.onchange = draw;
  for (const button of section.querySelectorAll("button")) {
    button.onclick = () => {
      select.selectedIndex += Number(button.value);
      draw();
    };
  }
  views.push(() => {
    const found = query ? choices.findIndex(([label, , jobs]) => equals(label) || jobs.some(isWanted)) : -1;
    if (found >= 0) select.selectedIndex = found;
    return draw();
  });
}
