import { execFileSync } from "node:child_process"
import { has } from "../support/engines.js"
import { python } from "../support/needs.js"

/** The version of the Django that the live suites run, such as "5.2.9". */
export const version = has.django ? execFileSync(python, ["-B", "-m", "django", "--version"]).toString().trim() : "0"
