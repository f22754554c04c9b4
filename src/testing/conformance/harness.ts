// What the conformance checks are written with: nodes on one store, a clock, and requests with no HTTP.
import { withConfig, withTime } from "#port/runtime"
import type * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import * as Schema from "#effect/Schema"
import * as Scope from "effect/Scope"
import { randomUUID } from "node:crypto"
import type { SessionError } from "../../session/SessionError.js"
import { entries, field } from "../../session/Session.js"
import { session } from "../../request/CurrentSession.js"
import { outcomeOf } from "../../http/exchange.js"
import { Current, RequestSession } from "../../request/request.js"
import type { CurrentSession } from "../../request/service.js"
import { reveal } from "../../settings/reading.js"
import { type SessionStore, Store, type UserSessions } from "../../store/service.js"
import { type Key, load } from "../../store/SessionStore.js"

/** Runs an effect against one build of the engine, which stands for one server process. */
export type Node = <A, E>(effect: Effect.Effect<A, E, SessionStore | UserSessions>) => Effect.Effect<A, E>

/** What a check has to work with. */
export interface World {
  readonly a: Node
  readonly b: Node
  /** Builds one more node, with other `Config` values. */
  readonly nodeWith: (config: Readonly<Record<string, string>>) => Effect.Effect<Node, unknown>
  /** Moves the clock that both nodes read. */
  readonly advance: (seconds: number) => Effect.Effect<void>
  /** A user id that no other check uses. */
  readonly user: string
}

/** One behaviour every engine that has what it `needs` must show. */
export interface Check {
  readonly name: string
  readonly needs?: "server" | "shared" | "users"
  /** `Config` values, which the layer under test must leave to `Config`. */
  readonly config?: Readonly<Record<string, string>>
  readonly run: (world: World) => Effect.Effect<unknown, unknown>
}

/** A counter, for the checks to share. */
export const Count = field("count", Schema.Number, { default: () => 0 })

/** A request in progress, with no HTTP. */
export interface Request {
  readonly run: <A, E, R>(handler: Effect.Effect<A, E, R>) => Effect.Effect<A, E, Exclude<R, CurrentSession>>
  /** Commits, and gives the key the client is told, if any. */
  readonly respond: (status?: number) => Effect.Effect<string | undefined, SessionError>
}

/** Starts a request, which has yet to touch its session. */
export const arrive = (key?: Key): Effect.Effect<Request, never, SessionStore> =>
  Effect.gen(function* () {
    const keys = key === undefined ? [] : [reveal(key)]
    const request = new RequestSession(yield* Store, { keys: () => keys })
    return {
      run: (handler) => Effect.provideService(handler, Current, request),
      respond: (status = 200) =>
        Effect.flatMap(request.respond(outcomeOf(status)), ({ failure, notice }) => {
          if (failure !== undefined) return Effect.failCause(failure)
          return Effect.succeed(typeof notice === "object" ? notice.key : undefined)
        })
    }
  })

/** Starts a request, and loads its session. */
export const begin = (key?: Key): Effect.Effect<Request, SessionError, SessionStore> =>
  Effect.tap(arrive(key), (request) => request.run(session))

/** Runs a whole request, and gives the key the client is told, if any. */
export const request = <E, R>(
  key: Key | undefined,
  handler: Effect.Effect<unknown, E, R>,
  status?: number
): Effect.Effect<string | undefined, E | SessionError, SessionStore | Exclude<R, CurrentSession>> =>
  Effect.flatMap(begin(key), (request) => Effect.andThen(request.run(handler), request.respond(status)))

/** Runs a check on fresh builds of a layer, under a clock that stands still until it is advanced. */
export const runCheck = <E>(check: Check, layer: Layer.Layer<SessionStore, E>, shared: boolean): Effect.Effect<void> =>
  Effect.gen(function* () {
    let now = Math.floor(Date.now() / 1000) * 1000
    // The checks are about what an engine does, and must not fail because the machine is busy.
    const config = { SESSION_SECRET: randomUUID(), SESSION_STORE_TIMEOUT: "30 seconds", ...check.config }
    const build = Effect.map(
      Layer.build(Layer.fresh(layer)),
      (context): Node =>
        (effect) =>
          Effect.provide(effect, context as Context.Context<SessionStore | UserSessions>)
    )
    const run = Effect.gen(function* () {
      const a = yield* build
      const b = shared ? yield* build : a
      const scope = yield* Effect.scope
      yield* check.run({
        a,
        b,
        nodeWith: (more) => Effect.provideService(withConfig(build, { ...config, ...more }), Scope.Scope, scope),
        user: randomUUID(),
        advance: (seconds) =>
          Effect.sync(() => {
            now += seconds * 1000
          })
      })
    })
    // Sleeping stays real, so that timeouts and drivers' timers work.
    yield* withConfig(
      withTime(run, () => now),
      config
    )
  }).pipe(Effect.scoped, Effect.orDie)

/** Runs `count` effects at once, alternating between the two nodes. */
export const spread = <A, E>(
  { a, b }: World,
  count: number,
  effect: (index: number) => Effect.Effect<A, E, SessionStore | UserSessions>
): Effect.Effect<Array<A>, E> =>
  Effect.all(
    Array.from({ length: count }, (_, index) => (index % 2 === 0 ? a : b)(effect(index))),
    { concurrency: "unbounded" }
  )

/** The application's data under a key, or `undefined` if it opens nothing. */
export const dataAt = (
  key: Key | undefined
): Effect.Effect<Record<string, unknown> | undefined, SessionError, SessionStore> =>
  Effect.map(load(key ?? ""), (found) =>
    Option.getOrUndefined(Option.map(found, (session) => Object.fromEntries(entries(session))))
  )
