// Starts the dashboard. `connection.js` fills the state in `state.js`, and each panel watches the
// keys that it draws. These are plain modules, with no build step. The content security policy
// refuses inline scripts, inline styles and HTML from strings. `pytest tests/dashboard` runs them.

import { reconnect } from "./connection.js";
import { startControls } from "./controls.js";
import { startErrorPanel } from "./error-panel.js";
import { startFunctionPanel } from "./function-panel.js";
import { startHeader } from "./header.js";
import { startMemberPanel } from "./member-panel.js";
import { startNotices } from "./notices.js";
import { startPartPanel } from "./part-panel.js";
import { startRoundPanel } from "./round-panel.js";
import { startTimeline } from "./timeline.js";
import { startTokenPrompt } from "./token.js";

startNotices();
startHeader();
startTokenPrompt();
startTimeline();
startRoundPanel();
startPartPanel();
startFunctionPanel();
startControls();
startErrorPanel();
startMemberPanel();

document.addEventListener("visibilitychange", reconnect);
reconnect();
