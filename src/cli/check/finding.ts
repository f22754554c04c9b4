// One line of the checklist that `effect-session check` prints.
import { wrap } from "../output.js"

/** What one step found. A `note` is worth reading, and only a `FAIL` makes the command exit with 1. */
export interface Finding {
  readonly verdict: "ok" | "note" | "FAIL"
  readonly step: string
  readonly detail: string
}

/** A step that passed. */
export const ok = (step: string, detail: string = ""): Finding => ({ verdict: "ok", step, detail })

/** Something that may be as intended, or that could not be tried. */
export const note = (step: string, detail: string): Finding => ({ verdict: "note", step, detail })

/** A problem. The detail names its cause and its cure. */
export const failed = (step: string, detail: string): Finding => ({ verdict: "FAIL", step, detail })

/** Lays a finding out in columns. */
export const show = ({ detail, step, verdict }: Finding): string =>
  wrap(verdict.padEnd(6) + step.padEnd(18), detail).trimEnd()
