import { Args, type CliApp, Command, Options } from "@effect/cli"
import { Console, Data, Effect, Layer, Option, Stream } from "effect"
import { isKey } from "../format/key.js"
import * as Serializer from "../format/Serializer.js"
import { connection } from "../engines/sql/sqlConnection.js"
import * as SqlStore from "../engines/sql/SqlStore.js"
import { fromConfig } from "../settings/config.js"
import { unavailable } from "../store/failure.js"
import { type SessionStore, Store, Users } from "../store/service.js"
import { randomSecret } from "../settings/settings.js"
import * as UserSessions from "../store/UserSessions.js"
import { inspectText, toJson } from "./inspect.js"
import { dialectOf, readAddress, sqlClient } from "../url/storeAddress.js"
import * as StoreUrl from "../url/StoreUrl.js"

/** A command could not do what it was asked. */
export class CommandError extends Data.TaggedError("CommandError")<{ readonly message: string }> {}

const optional = (name: string, description: string): Options.Options<string | undefined> =>
  Options.text(name).pipe(Options.withDescription(description), Options.withDefault(undefined))

const flag = (name: string, description: string): Options.Options<boolean> =>
  Options.withDescription(Options.boolean(name), description)

const url = optional("url", "The store, such as sqlite:app.db or redis://localhost. Default: SESSION_ENGINE.")
const table = optional("table", "The SQL table. Default: SESSION_TABLE, or the engine's own.")
const store = {
  url,
  table,
  cache: optional("cache", "The cache in front of an SQL store. Default: SESSION_CACHE."),
  prefix: optional("prefix", "The key prefix in Redis or memcached. Default: SESSION_KEY_PREFIX, or the engine's own.")
}

// A mistyped name must fail, not make an empty table; and a new process's memory has nothing to show.
// The rich serializer also reads JSON, so it suits a server with either.
const open = (options: StoreUrl.Options): Layer.Layer<SessionStore, Error> =>
  Layer.unwrapEffect(
    Effect.map(readAddress(options.url), ({ scheme }): Layer.Layer<SessionStore, Error> =>
      scheme === "memory"
        ? Layer.fail(
            new CommandError({ message: "The memory engine lives inside your server, out of this command's reach." })
          )
        : StoreUrl.layer({ ...options, createTable: false, serializer: Serializer.rich() })
    )
  )

const withUsers = <A, E>(
  options: StoreUrl.Options,
  effect: Effect.Effect<A, E, UserSessions.UserSessions>
): Effect.Effect<A, E | Error> =>
  Effect.gen(function* () {
    const users = yield* Effect.serviceOption(Users)
    if (Option.isSome(users)) return yield* Effect.provideService(effect, Users, users.value)
    const { django, scheme } = yield* readAddress(options.url)
    return yield* new CommandError({
      message: `The ${django ? "django+" : ""}${scheme} engine cannot find a user's sessions.`
    })
  }).pipe(Effect.provide(open(options)))

const clearsessions = Command.make("clearsessions", store, (options) =>
  Effect.gen(function* () {
    const { django, scheme } = yield* readAddress(options.url)
    // Only Django's files keep their deadline under the signature.
    const secret = django && scheme === "file" ? undefined : randomSecret()
    const show = (text: string): Effect.Effect<void> =>
      Effect.sync(() => void (process.stderr.isTTY && process.stderr.write(text)))
    const sweep = Effect.flatMap(Store, ({ now, records }) =>
      Stream.runFoldEffect(records.clearExpired(now()), 0, (total, count) =>
        Effect.as(show(`\rDeleting expired sessions: ${total + count}`), total + count)
      )
    )
    const total = yield* Effect.provide(sweep, open({ ...options, secret }))
    yield* show(`\r\x1b[KDeleted ${total} expired session${total === 1 ? "" : "s"}.\n`)
  })
).pipe(Command.withDescription("Delete expired sessions. Prints nothing unless it fails or runs on a terminal."))

const migrate = Command.make(
  "migrate",
  { url, table, print: flag("print", "Print the statements instead.") },
  (options) =>
    Effect.gen(function* () {
      const address = yield* readAddress(options.url)
      const dialect = dialectOf(address)
      if (dialect === undefined || address.django) {
        const message = address.django
          ? "Django's own migrations make its table."
          : `The ${address.scheme} engine has no table.`
        return yield* new CommandError({ message })
      }
      const table = options.table ?? (yield* fromConfig("SESSION_TABLE")) ?? "sessions"
      const statements = yield* SqlStore.ddl(dialect, { table })
      if (options.print) return yield* Console.log(statements.map((statement) => `${statement};`).join("\n"))
      yield* Effect.flatMap(connection, (db) =>
        Effect.mapError(
          Effect.forEach(statements, (statement) => db.rows(statement)),
          (error) => unavailable("create its table", error)
        )
      ).pipe(Effect.provide(sqlClient(dialect, address)))
      yield* Console.log(`The table ${table} is ready.`)
    })
).pipe(Command.withDescription("Create the SQL table and its indexes, where they are missing."))

const inspect = Command.make(
  "inspect",
  { ...store, input: Args.text({ name: "key or text" }) },
  ({ input, ...options }) =>
    Effect.gen(function* () {
      if (!isKey(input.trim())) return yield* Console.log(toJson(yield* inspectText(input)))
      const stored = yield* Effect.provide(
        Effect.flatMap(Store, (store) => store.load(input.trim())),
        open(options)
      )
      if (stored === undefined) return yield* new CommandError({ message: "No live session has that key." })
      if (stored.seal === "Unreadable")
        return yield* new CommandError({ message: "The session exists, but could not be read." })
      yield* Console.log(toJson({ expiresAt: new Date(stored.record.expiresAt), data: stored.data }))
    })
).pipe(Command.withDescription("Print a session as JSON, given its key or its stored text."))

const secret = Command.make("secret", {}, () => Console.log(randomSecret())).pipe(
  Command.withDescription("Print a new value for SESSION_SECRET.")
)

const user = Args.text({ name: "user id" })

const list = Command.make("list", { ...store, user }, ({ user, ...options }) =>
  Effect.flatMap(withUsers(options, UserSessions.list(user)), (all) =>
    Console.log(toJson(all.map(({ session, ...info }) => info)))
  )
).pipe(Command.withDescription("Print a user's sessions as JSON."))

const revoke = Command.make(
  "revoke",
  {
    ...store,
    handle: optional("handle", "End only this one of the user's sessions, as shown by list."),
    everyone: flag("everyone", "End every session, instead of one user's."),
    user: Args.optional(user)
  },
  ({ everyone, handle, user, ...options }) =>
    Effect.gen(function* () {
      if (everyone === Option.isSome(user) || (everyone && handle !== undefined)) {
        return yield* new CommandError({ message: "Give a user id, or --everyone alone." })
      }
      const ended = yield* withUsers(
        options,
        Option.isNone(user)
          ? UserSessions.revokeEveryone
          : handle === undefined
            ? UserSessions.revokeAll(user.value)
            : Effect.map(UserSessions.revoke(user.value, handle), Number)
      )
      const hint = ended === 0 ? " Only sessions under this SESSION_SECRET and SESSION_NAMESPACE are found." : ""
      yield* Console.log(`Ended ${ended} session${ended === 1 ? "" : "s"}.${hint}`)
    })
).pipe(Command.withDescription("End a user's sessions, one of them, or everyone's."))

/** Runs the command on a process's arguments. */
export const run = (
  version: string,
  argv: ReadonlyArray<string>
): Effect.Effect<void, unknown, CliApp.CliApp.Environment> =>
  Command.run(
    Command.withSubcommands(Command.make("effect-session"), [clearsessions, migrate, inspect, secret, list, revoke]),
    { name: "effect-session", version }
  )(argv)
