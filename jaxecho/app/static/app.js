"use strict";

const SECOND = 1000;
let hasUnsavedText = false;
document.addEventListener("input", (event) => {
  hasUnsavedText ||= event.target.type !== "range";
});

function takeFiles(input) {
  const zone = input.closest(".drop");
  const send = () => {
    const isTooLarge = input.files[0]?.size > Number(input.dataset.most);
    input.setCustomValidity(isTooLarge ? input.dataset.tooLarge : "");
    if (input.files.length) input.form.requestSubmit();
  };
  input.addEventListener("change", send);
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    input.files = event.dataTransfer.files;
    send();
  });
}

async function followProgress(box) {
  const line = box.querySelector("[role=status]");
  try {
    const progress = await (await fetch("/progress")).json();
    if (progress?.left !== Number(box.dataset.left)) {
      // A reload would lose what is being typed, or post the form again.
      if (!hasUnsavedText && !document.querySelector("[role=alert]")) return location.reload();
      box.querySelector("[data-finished]").hidden = false;
      if (!progress) return box.querySelector("progress").remove();
    }
    if (line.textContent !== progress.line) line.textContent = progress.line;
    const seconds = String(progress.seconds % 60).padStart(2, "0");
    box.querySelector(".clock").textContent = `${Math.floor(progress.seconds / 60)}:${seconds}`;
  } catch {
    line.textContent = box.dataset.lost;
  }
  setTimeout(followProgress, SECOND, box);
}

// One request is out at a time. When it comes back, the sliders' latest place is asked for.
function followSliders(forecast) {
  const sliders = [...document.querySelectorAll("input[type=range]")];
  const places = () => String(new URLSearchParams(sliders.map((s) => [s.name, s.value])));
  let isWaiting = false;

  async function update() {
    if (isWaiting) return;
    isWaiting = true;
    forecast.setAttribute("aria-busy", "true");
    const asked = places();
    try {
      const response = await fetch(`forecast?${asked}`);
      if (!response.ok) throw new Error(response.statusText);
      forecast.innerHTML = await response.text();
    } catch {
      forecast.textContent = forecast.dataset.lost;
    }
    isWaiting = false;
    if (asked !== places()) return update();
    forecast.setAttribute("aria-busy", "false");
    history.replaceState(null, "", `?${asked}`);
    for (const link of document.querySelectorAll(".languages a")) link.search = asked;
  }

  for (const slider of sliders) {
    slider.addEventListener("input", () => {
      const shown = Number(slider.value).toLocaleString(document.documentElement.lang);
      document.querySelector(`output[for="${slider.id}"]`).textContent = shown;
      update();
    });
  }
  update();
}

function pressOnEnter(input) {
  input.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    input.form.querySelector(`button[value="${input.dataset.enter}"]`).click();
  });
}

document.querySelectorAll("input[type=file]").forEach(takeFiles);
document.querySelectorAll("#progress").forEach(followProgress);
document.querySelectorAll("#forecast").forEach(followSliders);
document.querySelectorAll("[data-enter]").forEach(pressOnEnter);
