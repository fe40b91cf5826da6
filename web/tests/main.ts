// The tests share one process, so that they share one browser.

import "./form";
import "./histories";
import "./privacy";
import "./sizes";
import "./storage";
import "./verdicts";
