// The browser's side of controls.py and visit.py. Text is only ever set as text, never as markup.
"use strict";

(() => {
  const SLIDER_REST_MS = 350;
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const send = (name, value) => Shiny.setInputValue(name, value, { priority: "event" });
  const formNamed = (name) => document.querySelector(`[data-form="${name}"]`);

  // The cookie now holds the token, so the address bar need not show it.
  history.replaceState(null, "", location.pathname);

  // Steps and focus

  function go(step) {
    document.querySelector(`.nav-pills [data-value="${step}"]`).click();
    document.getElementById(`step-${step}`).focus({ preventScroll: true });
    window.scrollTo({ top: 0, behavior: "instant" });
  }

  function unfoldAround(element) {
    for (const details of all("details")) details.open ||= details.contains(element);
  }

  // Redrawing an output drops the focus. It goes to the control's successor, or else the output.
  $(document).on("shiny:value", (event) => {
    const output = event.target;
    const focused = document.activeElement;
    if (!output.contains(focused) || focused === output) return;
    setTimeout(() => {
      if (document.activeElement !== document.body) return;
      const heading = output.closest(".tab-pane").querySelector("h2");
      (document.getElementById(focused.id) ?? heading).focus({ preventScroll: true });
    });
  });

  // Forms and their faults

  function valuesOf(form) {
    const values = {};
    for (const control of form.elements) {
      if (!control.name) continue;
      if (control.type === "checkbox") {
        values[control.name] ??= [];
        if (control.checked) values[control.name].push(control.value);
      } else if (control.type !== "radio" || control.checked) {
        values[control.name] = control.value;
      }
    }
    return values;
  }

  function mend(within) {
    for (const fault of all(".fault", within)) {
      fault.hidden = true;
      fault.closest("[data-form]").append(fault);
    }
    for (const control of all("[aria-invalid]", within)) {
      control.removeAttribute("aria-invalid");
      control.removeAttribute("aria-errormessage");
    }
  }

  function showFault({ form: name, field, text }) {
    const form = formNamed(name);
    if (!form) return;
    mend(form);
    const fault = form.querySelector(".fault");
    const control = field && form.querySelector(`[name="${field}"]`);
    if (control) {
      control.closest(".field").append(fault);
      control.setAttribute("aria-invalid", "true");
      control.setAttribute("aria-errormessage", fault.id);
    }
    fault.textContent = text;
    fault.hidden = false;
    unfoldAround(fault);
    control?.focus?.({ preventScroll: true });
    fault.scrollIntoView({ block: "center", behavior: "instant" });
  }

  document.addEventListener("submit", (event) => {
    event.preventDefault();
    mend(event.target);
    event.target.classList.remove("changed");
    send(event.target.dataset.form, valuesOf(event.target));
  });

  document.addEventListener("input", ({ target }) => target.form?.classList.add("changed"));

  document.addEventListener("click", async (event) => {
    const button = event.target.closest("button");
    if (!button) return;
    if ("send" in button.dataset) send(button.dataset.send, button.dataset.value);
    if ("go" in button.dataset) go(button.dataset.go);
    if ("copy" in button.dataset) {
      await navigator.clipboard.writeText(button.closest(".code").querySelector("code").textContent);
      button.firstChild.textContent = "Copied";
    }
  });

  // A message's link to the field that it speaks of.
  const STANDING_FOR = { covariates: "groups", pool: "groups", roles: "column_0" };
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[data-field]");
    if (!link) return;
    event.preventDefault();
    const find = (name) => {
      const part = link.closest("#lists .tab-pane:not([data-value=plan])") ? "#lists" : ".tab-pane";
      return link.closest(part).querySelector(`[name="${name}"]`);
    };
    const control = find(link.dataset.field) ?? find(STANDING_FOR[link.dataset.field]);
    if (!control) return;
    go(control.closest(".tab-pane").dataset.value);
    unfoldAround(control);
    control.focus();
  });

  // The grid of counts shows the boxes of as many lists as were chosen, under their names.

  const grid = formNamed("grid");
  function layOutGrid() {
    const values = valuesOf(grid);
    for (const part of all("[data-needs]", grid)) {
      part.hidden = Number(part.dataset.needs) > Number(values.size);
    }
    for (const label of all("[data-lists]", grid)) {
      const names = label.dataset.lists.split(" ").map((name) => values[name]);
      label.textContent = `Only ${names.join(" and ")}`;
    }
  }
  grid.addEventListener("input", layOutGrid);
  layOutGrid();

  // Sliders

  function describe(slider) {
    const words = slider.dataset.positions.split("\n")[slider.value];
    slider.setAttribute("aria-valuetext", words);
    slider.parentElement.querySelector(".position").textContent = words;
  }

  for (const slider of all("[data-slider]")) {
    let timer;
    slider.addEventListener("input", () => {
      describe(slider);
      clearTimeout(timer);
      timer = setTimeout(() => send(slider.dataset.slider, Number(slider.value)), SLIDER_REST_MS);
    });
  }

  // Files. Shiny uploads them when the input changes, unless they are stopped here first.

  for (const zone of all(".drop")) {
    const input = zone.querySelector("input");
    const refuse = (text) => showFault({ form: zone.dataset.form, text });
    const checkSize = (event) => {
      mend(zone);
      const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
      if (bytes > Number(zone.dataset.limit)) {
        event.stopPropagation();
        input.value = "";
        refuse(zone.dataset.tooLarge);
      }
    };
    zone.addEventListener("change", checkSize, { capture: true });
    zone.addEventListener("dragover", () => zone.classList.add("over"));
    zone.addEventListener("dragleave", () => zone.classList.remove("over"));
    zone.addEventListener("drop", ({ dataTransfer: { files } }) => {
      zone.classList.remove("over");
      if (files.length > 1 && !input.multiple) return refuse("Drop one file here.");
      input.files = files;
      input.dispatchEvent(new Event("change", { bubbles: true }));
    });
  }

  // A file that is dropped anywhere else would replace the page, and all that was entered.
  for (const type of ["dragover", "drop"]) {
    window.addEventListener(type, (event) => {
      if (event.dataTransfer.types.includes("Files")) event.preventDefault();
    });
  }

  // What the server asks for

  function showStatus({ job, state, text, done, total }) {
    for (const status of all(`[data-job="${job}"]`)) {
      const hadFocus = status.contains(document.activeElement);
      const [words, bar] = status.children;
      status.dataset.state = state;
      if (words.textContent !== text) words.textContent = text;
      if (total) Object.assign(bar, { max: total, value: done });
      else bar.removeAttribute("value");
      if (hadFocus) status.querySelector(state === "cancelled" ? ".again" : ".cancel").focus();
    }
  }

  const actions = {
    status: showStatus,
    fault: showFault,
    go: ({ step }) => go(step),
    mended: ({ within }) => mend(document.getElementById(within)),
    has_data: () => document.body.classList.add("has-data"),
    fill({ form, values }) {
      const { elements, classList } = formNamed(form);
      classList.remove("changed");
      for (const [name, value] of Object.entries(values)) elements.namedItem(name).value = value;
    },
    slide({ slider: name, position }) {
      const slider = document.querySelector(`[data-slider="${name}"]`);
      slider.value = position;
      describe(slider);
    },
    reveal({ output: name }) {
      const output = document.getElementById(name);
      output.tabIndex = -1;
      $(output).one("shiny:value", () => setTimeout(() => output.focus()));
    },
    download({ job, address, name }) {
      Object.assign(document.createElement("a"), { href: address, download: name }).click();
      showStatus({ job, state: "saved", text: `${name} was sent to your downloads.` });
    },
  };
  Shiny.addCustomMessageHandler("darkfigure", (message) => actions[message.action](message));

  $(document).on("shiny:sessioninitialized", () => document.body.classList.add("connected"));

  window.addEventListener("beforeunload", (event) => {
    if (document.querySelector(".has-data main, main .changed")) event.preventDefault();
  });

  // The next person at this machine must find nothing on the screen either.
  $(document).on("shiny:disconnected", () => {
    all("main, header button").forEach((part) => part.remove());
    const ended = document.getElementById("ended");
    ended.hidden = false;
    ended.querySelector("h2").focus();
  });
})();
