// What the commands do, given their flags. Results go to standard output, and everything else to standard error.
import * as Effect from "#effect/Effect"
import * as Metric from "#effect/Metric"
import * as Option from "#effect/Option"
import * as Stream from "#effect/Stream"
import * as Console from "effect/Console"
import { defaultTimeout } from "../../settings/settings.js"
import { currentDatabase } from "../../engines/sql/connection/database.js"
import { migrateTable } from "../../engines/sql/sqlSetUp.js"
import * as SqlStore from "../../engines/sql/SqlStore.js"
import * as SessionMetrics from "../../driver/SessionMetrics.js"
import { isKey } from "../../format/key.js"
import { fromConfig } from "../../settings/reading.js"
import { randomSecret } from "../../settings/secrets.js"
import { unavailable } from "../../driver/failure.js"
import { Store, SessionIndex } from "../../store/service.js"
import * as UserSessions from "../../store/UserSessions.js"
import { sqlClient } from "../../url/sqlClient.js"
import { dialectOf, readAddress, readCache } from "../../url/storeAddress.js"
import type * as StoreUrl from "../../url/StoreUrl.js"
import { CommandError } from "../output.js"
import { inspectKey, inspectText, toJson } from "./inspect.js"
import { open } from "./open.js"

type Done = Effect.Effect<void, Error>

const sessions = (count: number): string => (count === 1 ? "session" : "sessions")

/**
 * A store logs and passes over a file that it may not use, or a cache that is down, so that a server can carry on. For a
 * command that is a failure, since cron and scripts look only at the exit code.
 */
const failingOnStoreErrors = (command: Done): Done =>
  Effect.gen(function* () {
    const before = yield* Metric.value(SessionMetrics.storeErrors)
    yield* command
    const after = yield* Metric.value(SessionMetrics.storeErrors)
    const message = "Part of the store could not be used, so the result may be incomplete. The log above says why."
    if (after.count > before.count) return yield* new CommandError({ message })
  })

const withUsers = <A, E>(
  store: StoreUrl.Options,
  effect: Effect.Effect<A, E, UserSessions.UserSessions>
): Effect.Effect<A, E | Error> =>
  Effect.gen(function* () {
    const users = yield* Effect.serviceOption(SessionIndex)
    if (Option.isSome(users)) return yield* Effect.provideService(effect, SessionIndex, users.value)
    const { django, scheme } = yield* readAddress(store.url)
    const message = `The ${django ? "django+" : ""}${scheme} engine cannot find a user's sessions.`
    return yield* new CommandError({ message })
  }).pipe(Effect.provide(open(store)))

const showOnTerminal = (text: string): Effect.Effect<void> =>
  Effect.sync(() => {
    if (process.stderr.isTTY) process.stderr.write(text)
  })

/** Prints a new secret. */
export const secret: Done = Effect.suspend(() => Console.log(randomSecret()))

/** Deletes expired sessions. */
export const clearsessions = (store: StoreUrl.Options): Done =>
  Effect.gen(function* () {
    const sweep = Effect.flatMap(Store, ({ now, records }) =>
      Stream.runFoldEffect(
        records.clearExpired(now()),
        () => 0,
        (total, count) => Effect.as(showOnTerminal(`\rDeleting expired sessions: ${total + count}`), total + count)
      )
    )
    const total = yield* Effect.provide(sweep, open(store, "Expiry"))
    yield* showOnTerminal(`\r\x1b[KDeleted ${total} expired ${sessions(total)}.\n`)
  }).pipe(failingOnStoreErrors)

/** Creates the SQL table, or prints the statements that would. */
export const migrate = (store: StoreUrl.Options, print: boolean): Done =>
  Effect.gen(function* () {
    const address = yield* readAddress(store.url)
    const dialect = dialectOf(address)
    if (address.django) return yield* new CommandError({ message: "Django's own migrations make its table." })
    if (dialect === undefined) return yield* new CommandError({ message: `The ${address.scheme} engine has no table.` })
    const table = store.table ?? (yield* fromConfig("SESSION_TABLE")) ?? "sessions"
    const statements = yield* SqlStore.ddl(dialect, { table })
    if (print) return yield* Console.log(statements.map((statement) => `${statement};`).join("\n"))
    yield* Effect.flatMap(currentDatabase(defaultTimeout), (db) =>
      Effect.mapError(migrateTable(db, { name: table, columns: [] }), (error) =>
        unavailable(`create the table ${table}`, error)
      )
    ).pipe(Effect.provide(sqlClient(dialect, address, { checkAtStart: true })))
    yield* Console.log(`The table ${table} is ready.`)
  })

/** Prints the session under a key, or the one that some stored text holds. */
export const inspect = (store: StoreUrl.Options, input: string): Done =>
  Effect.gen(function* () {
    const key = input.trim()
    if (!isKey(key)) return yield* Console.log(toJson(yield* inspectText(input)))
    const found = yield* Effect.provide(inspectKey(key), open(store))
    yield* Console.log(toJson(found))
  })

/** Prints a user's sessions, without their data. */
export const list = (store: StoreUrl.Options, user: string): Done =>
  Effect.flatMap(withUsers(store, UserSessions.list(user)), (all) =>
    Console.log(toJson(all.map(({ session, ...info }) => info)))
  ).pipe(failingOnStoreErrors)

/** Which sessions `revoke` is to end. */
export interface Selection {
  readonly user: string | undefined
  readonly handle: string | undefined
  readonly everyone: boolean
}

const revocation = ({
  everyone,
  handle,
  user
}: Selection): Effect.Effect<number, Error, UserSessions.UserSessions> | undefined => {
  if (everyone) return user === undefined && handle === undefined ? UserSessions.revokeEveryone : undefined
  if (user === undefined) return undefined
  return handle === undefined ? UserSessions.revokeAll(user) : Effect.map(UserSessions.revoke(user, handle), Number)
}

// Running the command again would not help, since the rows that name the cache's keys are gone.
const uncached =
  "If Django's engine is cached_db, these sessions are still open there. Clear Django's cache now, and next time name " +
  "that cache with --cache or SESSION_CACHE."

/** Ends a user's sessions, one of them, or everyone's. */
export const revoke = (store: StoreUrl.Options, selection: Selection): Done =>
  Effect.gen(function* () {
    const end = revocation(selection)
    if (end === undefined) return yield* new CommandError({ message: "Give a user id, or --everyone alone." })
    const ended = yield* withUsers(store, end)
    const handles = selection.handle === undefined ? "" : " `list` shows the user's handles."
    const hint =
      ended === 0 ? `${handles} Only sessions under this SESSION_SECRET and SESSION_NAMESPACE are found.` : ""
    yield* Console.log(`Ended ${ended} ${sessions(ended)}.${hint}`)
    const address = yield* readAddress(store.url)
    if (address.django && dialectOf(address) !== undefined && (yield* readCache(store.cache)) === undefined) {
      yield* Effect.logWarning(uncached)
    }
  }).pipe(failingOnStoreErrors)
