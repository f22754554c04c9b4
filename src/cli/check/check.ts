// `effect-session check`: tries a store as a server would, looks at what it holds, and prints a checklist.
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Console from "effect/Console"
import type * as Scope from "effect/Scope"
import { withLogger } from "#port/logging"
import { resolveSettings } from "../../settings/settings.js"
import { type SessionStore, Store } from "../../store/service.js"
import { type Address, readAddress } from "../../url/storeAddress.js"
import * as StoreUrl from "../../url/StoreUrl.js"
import { CommandError } from "../output.js"
import { failed, type Finding, note, ok, show } from "./finding.js"
import { checkCookie, checkStored } from "./existing.js"
import { trial } from "./trial.js"
import { unknownVariables } from "./variables.js"

type Report = (findings: ReadonlyArray<Finding>) => Effect.Effect<void>

// The checklist says what these log lines would.
const quietly = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  withLogger(effect, "none", () => {})

const readSettings = (options: StoreUrl.Options): Effect.Effect<Address, Error> =>
  Effect.tap(readAddress(options.url), ({ django, scheme }) =>
    resolveSettings({}, django ? "Django" : scheme === "memory" ? "Ephemeral" : "Standard")
  )

const examine = (
  options: StoreUrl.Options,
  address: Address,
  cookie: string | undefined,
  report: Report
): Effect.Effect<void, never, SessionStore | Scope.Scope> =>
  Effect.gen(function* () {
    const { records } = yield* Store
    yield* report(yield* trial(records.driver !== undefined))
    const stored = cookie === undefined ? checkStored(options, address) : checkCookie(cookie.trim(), address)
    yield* report(yield* Effect.catch(stored, ({ message }) => Effect.succeed([failed("sessions", message)])))
  })

const steps = (options: StoreUrl.Options, cookie: string | undefined, report: Report): Effect.Effect<void> =>
  Effect.gen(function* () {
    yield* report(unknownVariables(process.env))
    const address = yield* Effect.mapError(quietly(readSettings(options)), ({ message }) => failed("settings", message))
    yield* report([ok("settings")])

    // A server would create a missing table, but this command leaves nothing behind.
    const connect = Layer.build(StoreUrl.layer({ ...options, createTable: false }))
    const warnings: Array<Finding> = []
    const services = yield* withLogger(connect, "warning", (line) => warnings.push(note("start-up", line))).pipe(
      Effect.mapError(({ message }) => failed("connect", message))
    )
    yield* report([ok("connect"), ...warnings])
    yield* Effect.provide(quietly(examine(options, address, cookie, report)), services)
  }).pipe(
    Effect.scoped,
    Effect.catch((finding) => report([finding]))
  )

/** Checks the store, and fails if any step did. Given a cookie's value, tries that session instead of a sample. */
export const check = (options: StoreUrl.Options, cookie: string | undefined): Effect.Effect<void, CommandError> =>
  Effect.gen(function* () {
    let problems = 0
    const report: Report = (findings) => {
      problems += findings.filter(({ verdict }) => verdict === "FAIL").length
      return Effect.forEach(findings, (finding) => Console.log(show(finding)), { discard: true })
    }
    yield* steps(options, cookie, report)
    if (problems > 0) {
      return yield* new CommandError({ message: `Found ${problems} problem${problems > 1 ? "s" : ""}.` })
    }
  })
