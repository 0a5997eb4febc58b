// Starts the dashboard. The connection fills the state, and each panel draws from it.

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
