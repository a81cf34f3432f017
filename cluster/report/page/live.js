// Keeps the page up to date from `meshcluster watch`. It draws only when something has changed.
(async function follow() {
  const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
  let shown = null;
  while (view.data.state !== "down") {
    try {
      const answer = await fetch("data", { signal: AbortSignal.timeout(10000) });
      const text = await answer.text();
      if (text !== shown) view.update(JSON.parse(text));
      shown = text;
      await pause(200);
    } catch {
      const summary = "No contact with meshcluster watch. These values are old.";
      if (view.data.state !== "lost") view.update({ ...view.data, summary, state: "lost", failed: true });
      shown = null;
      await pause(1000);
    }
  }
})();
