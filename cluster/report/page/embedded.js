// Shows the data that the file itself holds.
"use strict";

const view = new ReportView(document.body);
try {
  view.update(JSON.parse(document.getElementById("data").textContent));
} catch (error) {
  document.getElementById("summary").textContent = `Cannot show this report: ${error.message}`;
  throw error;
}
