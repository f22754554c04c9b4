// `effect-session check`: tries a store as a server would, looks at what it holds, and prints a checklist.
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Console from "effect/Console"
import type * as Scope from "effect/Scope"
import { withLogger } from "#port/logging"
import { resolveCheckAtStart, resolveSettings } from "../../settings/settings.js"
import { type SessionStore, Store } from "../../store/service.js"
import { type Address, readAddress } from "../../url/storeAddress.js"
import * as StoreUrl from "../../url/StoreUrl.js"
import { CommandError, quietly } from "../output.js"
import { failed, type Finding, note, ok, show } from "./finding.js"
import { checkCookie, checkStored } from "./existing.js"
import { trial } from "./trial.js"

type Report = (findings: ReadonlyArray<Finding>) => Effect.Effect<void>

/**
 * Every variable of ours that starts with SESSION_, less that start. A server asks `Config` only for the names that its
 * own engine reads, so it cannot give this list. A test keeps it complete.
 */
export const variables: ReadonlyArray<string> = [
  ...["ENGINE", "CACHE", "TABLE", "KEY_PREFIX", "FILE_PATH"],
  ...["SECRET", "SECRET_FALLBACKS", "SERIALIZER", "NAMESPACE", "ENCRYPT", "SPANS", "CHECK_AT_START"],
  ...["COOKIE_AGE", "EXPIRE_AT_BROWSER_CLOSE", "SAVE_EVERY_REQUEST", "TOUCH_EVERY", "ABSOLUTE_AGE"],
  ...["NAME", "DOMAIN", "PATH", "SECURE", "HTTPONLY", "SAMESITE", "PARTITIONED"].map((name) => `COOKIE_${name}`),
  ...["MAX_SIZE", "MAX_COOKIES", "MAX_ATTEMPTS", "STORE_TIMEOUT"]
]

// A Linux desktop sets this one for its own sessions.
const isOthers = (name: string): boolean => name === "SESSION_MANAGER"

/** A note that names the SESSION_ variables which nothing here reads, if there are any. */
const unknownVariables = (environment: NodeJS.ProcessEnv): Array<Finding> => {
  const unknown = Object.keys(environment).filter(
    (name) => name.startsWith("SESSION_") && !variables.includes(name.slice("SESSION_".length)) && !isOthers(name)
  )
  const detail = `Not read by effect-session: ${unknown.join(", ")}. Check the spelling in docs/settings.md.`
  return unknown.length > 0 ? [note("settings", detail)] : []
}

const readSettings = (options: StoreUrl.Options): Effect.Effect<Address, Error> =>
  Effect.tap(readAddress(options.url), ({ django, scheme }) =>
    Effect.andThen(
      resolveSettings({}, django ? "Django" : scheme === "memory" ? "Ephemeral" : "Standard"),
      resolveCheckAtStart(undefined)
    )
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
    const stored = cookie === undefined ? checkStored(options, address) : checkCookie(cookie.trim())
    yield* report(yield* Effect.catch(stored, ({ message }) => Effect.succeed([failed("sessions", message)])))
  })

const steps = (options: StoreUrl.Options, cookie: string | undefined, report: Report): Effect.Effect<void> =>
  Effect.gen(function* () {
    yield* report(unknownVariables(process.env))
    const address = yield* Effect.mapError(quietly(readSettings(options)), ({ message }) => failed("settings", message))
    yield* report([ok("settings")])

    // A server would create a missing table, but this command leaves nothing behind. The start-up trial always runs,
    // because a server that turns `checkAtStart` off relies on this command to have run it.
    const connect = Layer.build(StoreUrl.layer({ ...options, createTable: false, checkAtStart: true }))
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
