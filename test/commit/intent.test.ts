// What a request commits, by its session and the status of its response.
import { Session } from "effect-session"
import { expect, it } from "vitest"
import { intentOf, intentToEnd } from "../../src/commit/intent.js"
import { outcomeOf } from "../../src/http/exchange.js"
import { fromFound } from "../../src/session/state.js"

const record = { text: "", expiresAt: 3_600_000 }
const loaded = (more = {}) =>
  fromFound({ _tag: "Stored", key: "k".repeat(32), id: "id", record, data: {}, savedAt: 0, stale: false, ...more })
const policy = { age: 3_600_000, atBrowserClose: false, saveEveryRequest: false }
const sliding = { touchEvery: 60_000 }

it.each([
  [undefined, Session.empty, 200],
  [undefined, Session.cycleKey(Session.empty), 200],
  ["Create", Session.set(Session.empty, "a", 1), 404],
  [undefined, loaded(), 200],
  ["Write", Session.markModified(loaded()), 200],
  [undefined, Session.markModified(loaded()), 499],
  [undefined, Session.cycleKey(loaded()), 503],
  ["Rotate", Session.cycleKey(loaded()), 200],
  ["End", Session.flush(loaded()), 200],
  ["End", Session.flush(loaded()), 500],
  ["StartAfresh", Session.set(Session.flush(loaded()), "a", 1), 200],
  ["End", Session.set(Session.flush(loaded()), "a", 1), 500],
  ["Reseal", loaded({ stale: true }), 200],
  ["Touch", loaded(), 200, sliding],
  [undefined, loaded(), 200, sliding, true],
  [undefined, loaded(), 200, { touchEvery: 60_001 }],
  [undefined, loaded({ _tag: "Unreadable" }), 200, { saveEveryRequest: true }]
])("%#: %s", (expected, session, status, settings = {}, passive = false) => {
  const succeeded = outcomeOf(status) === "Succeeded"
  const intent = succeeded ? intentOf(session, { ...policy, ...settings }, 60_000, passive) : intentToEnd(session)
  expect(intent?._tag).toBe(expected)
})
