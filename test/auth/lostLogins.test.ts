// Promise 13: a login that the library ends or passes over leaves its reason in the log and in a metric.
import { Effect, expect, it, Metric, Schema, TestClock } from "#test/effect"
import { Auth, CurrentSession, SessionMetrics } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as MemoryStore from "effect-session/MemoryStore"
import { readFileSync } from "node:fs"
import { reasons } from "../../src/commit/lostLogins.js"
import { anyone } from "../support/auth.js"
import { engineOver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { site, withLogs } from "../support/http.js"
import { shop } from "../support/shop.js"

const counted = (reason) =>
  Effect.map(Metric.value(SessionMetrics.lostLogins), ({ occurrences }) => occurrences.get(reason) ?? 0)

const linesFor = (lines, reason) => lines.filter((line) => line.includes(`reason=${reason}`))

/** For each reason, what comes between Ada's login and the page that no longer knows her. */
const causes = {
  PasswordChanged: ({ state }) => Effect.sync(() => (state.users.ada = { id: "ada", hash: "new" })),
  PasswordMissing: ({ state }) => Effect.sync(() => (state.users.ada = { id: "ada" })),
  UserMissing: ({ state }) => Effect.sync(() => delete state.users.ada),
  MaxSessions: ({ login, visitor }) => visitor(login("ada")),
  UnknownBackend: (_, visit) => visit(Auth.make({ backends: [anyone()], id: String }).login({ user: "ada" })),
  Replaced: (_, visit) => visit(Auth.make({ name: "staff", backends: [anyone()], id: String }).login({ user: "ada" }))
}

it.effect.each(Object.keys(causes))("%s is logged with its user, and counted once", (reason) =>
  withLogs(function* (lines) {
    const server = yield* shop({ auth: () => ({ maxSessions: 1 }) })
    const visit = yield* server.visitor(server.login("ada"))
    const [key] = visit.jar.values()
    const before = yield* counted(reason)
    yield* causes[reason](server, visit)
    expect((yield* visit(Effect.all([server.userId, server.userId]))).body).toEqual([null, null])
    expect((yield* counted(reason)) - before).toBe(1)
    expect(linesFor(lines, reason)).toEqual([expect.stringContaining("user=ada")])
    expect(lines.join()).not.toMatch(new RegExp(`${key}|${secret}`))
  })
)

it.effect("a login that finds its own session out of date says why the data went", () =>
  withLogs(function* (lines) {
    const server = yield* shop()
    const visit = yield* server.visitor(server.login("ada"))
    yield* causes.PasswordChanged(server)
    yield* visit(server.login("ada"))
    expect(linesFor(lines, "PasswordChanged").length).toBe(1)
  })
)

it.effect("what the application asks for is no loss", () =>
  withLogs(function* (lines) {
    const { auth, changePassword, login, userId, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    for (const page of [changePassword, login("ada"), login("bob"), auth.revokeOthers, auth.logout, userId]) {
      yield* visit(page)
    }
    expect(lines).toEqual([])
  })
)

it.effect("an expiry is counted, and not warned of", () =>
  withLogs(function* (lines) {
    const { login, seenBy, visitor } = yield* shop()
    const [user, anonymous] = [yield* visitor(login("ada")), yield* visitor(CurrentSession.set("a", 1))]
    const before = yield* counted("Expired")
    yield* Effect.all([TestClock.adjust("15 days"), seenBy(user), seenBy(anonymous)])
    expect([(yield* counted("Expired")) - before, lines]).toEqual([1, []])
  })
)

it.effect("a browser that never got its new key is logged", () =>
  withLogs(function* (lines) {
    const { copyOf, login, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    yield* Effect.all([copyOf(visit)(CurrentSession.cycleKey), TestClock.adjust("6 seconds"), seenBy(visit)])
    expect(linesFor(lines, "KeyMissed").length).toBe(1)
  })
)

it.effect("a node with another secret says so", () =>
  withLogs(function* (lines) {
    const { driver, login, userId, visitor } = yield* shop()
    const { jar } = yield* visitor(login("ada"))
    yield* (yield* site(engineOver(driver, { secret: "n".repeat(32) }))).browser(jar)(userId)
    expect(linesFor(lines, "BadSignature")).toEqual([expect.stringContaining("SESSION_SECRET_FALLBACKS")])
  })
)

it.effect("a memory store that pushes a login out says so", () =>
  withLogs(function* (lines) {
    const { browser } = yield* site(MemoryStore.layer({ capacity: 2 }))
    yield* browser()(Auth.make({ backends: [anyone()], id: String }).login({ user: "ada" }))
    for (let n = 0; n < 4; n++) yield* browser()(CurrentSession.set("a", 1))
    expect(linesFor(lines, "StoreFull")).toEqual([expect.stringMatching(/capacity.*user=ada/)])
  })
)

it.effect("a client that repeats itself gets one line a minute, and is counted every time", () =>
  withLogs(function* (lines) {
    const { browser } = yield* site(CookieStore.layer({ secret }))
    const forged = (n) => browser(new Map([["__Host-sessionid", `v1.${"a".repeat(40 + n)}`]]))(CurrentSession.keys)
    const before = yield* counted("BadSignature")
    for (let n = 0; n < 30; n++) yield* forged(n)
    expect([lines.length, (yield* counted("BadSignature")) - before]).toEqual([1, 30])
    yield* Effect.andThen(TestClock.adjust("1 minute"), forged(0))
    expect(lines.length).toBe(2)
  })
)

it.effect("a flood of one reason is cut short, and hides no other", () =>
  withLogs(function* (lines) {
    const server = yield* shop()
    const none = () => Effect.succeedNone
    const backends = [Auth.backend({ name: "gone", credentials: Schema.String, authenticate: none, getUser: none })]
    const auth = Auth.make({ name: "gone", backends, id: String })
    for (let n = 0; n < 25; n++) yield* (yield* server.visitor(auth.login({ user: `user\n${n}` })))(auth.getUser)
    const visit = yield* server.visitor(server.login("ada"))
    yield* Effect.andThen(causes.PasswordChanged(server), server.seenBy(visit))
    expect([linesFor(lines, "UserMissing").length, linesFor(lines, "PasswordChanged").length]).toEqual([20, 1])
    expect(lines.join()).not.toContain("\n")
  })
)

it("the troubleshooting page has a row for each reason", () => {
  const section = readFileSync("docs/troubleshooting.md", "utf8").split("## A user was logged out")[1].split("\n## ")[0]
  expect([...section.matchAll(/^\| `(\w+)`/gm)].map(([, reason]) => reason).sort()).toEqual([...reasons].sort())
})
