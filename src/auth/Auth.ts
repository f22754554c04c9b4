import { HttpServerRequest } from "@effect/platform"
import { Effect, Option } from "effect"
import { toMillis } from "../core/duration.js"
import { badSetting, type SessionError } from "../core/errors.js"
import { loginTimeOf, names, userIdOf } from "../core/reserved.js"
import { cycleKey } from "../core/Session.js"
import { record, type Session, stateOf, write } from "../core/state.js"
import * as CurrentSession from "../http/CurrentSession.js"
import { Current, type RequestSession } from "../http/request.js"
import { reveal } from "../store/config.js"
import { handleOf } from "../store/revoke.js"
import { Users } from "../store/service.js"
import * as UserSessions from "../store/UserSessions.js"
import type { Auth, Options } from "./authTypes.js"
import type { Backend } from "./backend.js"
import { LoginRequired, PermissionDenied } from "./errors.js"
import { type Event, scrub } from "./events.js"
import { authHash, loggedIn, loggedOut, matchingSecret, rehashed } from "./login.js"

export type { Auth, Authenticated, GuardOptions, LoginOptions, Options } from "./authTypes.js"
export { type Backend, backend } from "./backend.js"
export { LoginRequired, PermissionDenied } from "./errors.js"
export type { Event } from "./events.js"

type AnyBackend = Backend<unknown, unknown, unknown>
type Lookup<B extends AnyBackend> = ReturnType<B["getUser"]>
type UserOf<B> = B extends Backend<infer User, unknown, unknown> ? User : never

/** Builds login and logout over ordered backends, throwing a `SessionConfigError` for a bad set-up. */
export const make = <B extends AnyBackend, R = never, Max extends number = never>(
  options: Options<UserOf<B>, R> & {
    readonly backends: readonly [B, ...Array<B>] | ReadonlyArray<B>
    /** How many sessions a user may have; a login ends the oldest beyond it. Default: no limit. */
    readonly maxSessions?: Max
  }
): Auth<
  UserOf<B>,
  Effect.Effect.Error<Lookup<B>>,
  Effect.Effect.Context<Lookup<B>> | R,
  [Max] extends [never] ? never : UserSessions.UserSessions
> => build(options as never) as never

const build = <User, E, R>(
  options: Options<User, R> & { readonly backends: ReadonlyArray<Backend<User, E, R>>; readonly maxSessions?: number }
): Auth<User, E, R, UserSessions.UserSessions> => {
  type Self = Auth<User, E, R, UserSessions.UserSessions>
  const { backends, maxSessions } = options
  const byName = new Map(backends.map((backend) => [backend.name, backend]))
  const [first] = backends
  if (first === undefined) throw badSetting("backends", "is empty. Add one, such as Password.backend(…).")
  if (byName.size < backends.length) throw badSetting("backends", "has two of one name. Name each differently.")
  if (maxSessions !== undefined && !(Number.isInteger(maxSessions) && maxSessions > 0)) {
    throw badSetting("maxSessions", "must be a whole number above zero.")
  }

  const idOf = (user: User): string => String(options.id(user))
  const passwordOf = (user: User): string => reveal(options.passwordHash?.(user) ?? "")
  const hashOf = ({ store }: RequestSession, user: User): string => authHash(store.settings.secrets, passwordOf(user))
  const emit = (event: Event<User>): Effect.Effect<unknown, never, R> => options.onEvent?.(event) ?? Effect.void
  const keep = (options.keepOnLogout ?? []).map((name) => (typeof name === "string" ? name : name.name))

  /** Each request's one look-up, and the id it was for. */
  const found = new WeakMap<RequestSession, readonly [id: string, user: Effect.Effect<Option.Option<User>, E, R>]>()
  const remember = (request: RequestSession, user: User): void =>
    void found.set(request, [idOf(user), Effect.succeedSome(user)])

  const authenticate: Self["authenticate"] = (credentials) =>
    Effect.gen(function* () {
      for (const backend of backends) {
        const asked = backend.authenticate(credentials)
        if (Option.isNone(asked)) continue
        const user = yield* Effect.catchAll(asked.value, (error) =>
          error instanceof PermissionDenied ? Effect.succeed(undefined) : Effect.fail(error)
        )
        if (user === undefined) break
        if (Option.isSome(user)) return Option.some({ user: user.value, backend: backend.name })
      }
      yield* emit({ _tag: "LoginFailed", credentials: scrub(credentials) })
      return Option.none()
    })

  const lookUp = (request: RequestSession, session: Session): Effect.Effect<Option.Option<User>, E, R> => {
    const { data } = stateOf(session)
    const [id, backend] = [userIdOf(data), byName.get(data[names.backend] as string)]
    if (id === undefined || backend === undefined) return Effect.succeedNone
    return Effect.flatMap(Effect.cached(Effect.suspend(() => backend.getUser(id))), (once) => {
      const known = found.get(request)
      if (known?.[0] === id) return known[1]
      // Forgotten if interrupted, or every later caller would be interrupted too.
      found.set(request, [id, once])
      return Effect.onInterrupt(once, () => Effect.sync(() => found.delete(request)))
    })
  }

  const getUser: Self["getUser"] = Effect.gen(function* () {
    const request = yield* Current
    const session = yield* request.get()
    const user = yield* lookUp(request, session)
    if (Option.isNone(user) || options.passwordHash === undefined) return user
    const secret = matchingSecret(session, request.store.settings.secrets, passwordOf(user.value))
    if (secret < 0) return yield* Effect.as(CurrentSession.flush, Option.none())
    if (secret > 0) yield* CurrentSession.apply((session) => rehashed(session, hashOf(request, user.value)))
    return user
  })

  const login: Self["login"] = ({ backend = first.name, device, user }) =>
    Effect.gen(function* () {
      if (!byName.has(backend))
        return yield* Effect.die(badSetting("backend", `"${backend}" is not one of the backends.`))
      const request = yield* Current
      const [userId, now] = [idOf(user), request.store.clock.unsafeCurrentTimeMillis()]
      yield* CurrentSession.apply((session) =>
        loggedIn(session, { userId, backend, hash: hashOf(request, user), now, device })
      )
      remember(request, user)
      if (maxSessions !== undefined) {
        // After the write, so that the last of several parallel logins sees them all.
        request.afterWrite = Effect.provideService(UserSessions.keepNewest(userId, maxSessions), Users, yield* Users)
      }
      yield* emit({ _tag: "LoggedIn", user, backend })
    })

  // The flush comes first, so that neither a backend's outage nor a disconnect during the look-up can cancel it.
  const logout: Self["logout"] = Effect.gen(function* () {
    const request = yield* Current
    const before = yield* request.modify((session) => [session, loggedOut(session, keep)])
    if (options.onEvent === undefined) return
    yield* emit({ _tag: "LoggedOut", user: yield* Effect.orElseSucceed(lookUp(request, before), Option.none<User>) })
  })

  const updateSessionAuthHash: Self["updateSessionAuthHash"] = (user) =>
    Effect.gen(function* () {
      const request = yield* Current
      const own = Option.exists(yield* getUser, (current) => idOf(current) === idOf(user))
      const rewrite = own ? [write(names.authHash, Option.some(hashOf(request, user)))] : []
      yield* CurrentSession.apply((session) => record(cycleKey(session), rewrite))
      if (own) remember(request, user)
    })

  const requireUser: Self["requireUser"] = ({ redirectTo, within } = {}) => {
    const limit = toMillis(within)
    if (within !== undefined && limit === undefined) throw badSetting("within", 'must be seconds, or like "5 minutes".')
    return Effect.gen(function* () {
      const [user, request] = [yield* getUser, yield* Current]
      const started = loginTimeOf(stateOf(yield* request.get()).data) ?? -Infinity
      const recent = limit === undefined || request.store.clock.unsafeCurrentTimeMillis() - started <= limit
      if (Option.isSome(user) && recent) return user.value
      const reason = Option.isSome(user) ? "NotRecent" : "Anonymous"
      if (redirectTo === undefined) return yield* new LoginRequired({ reason })
      const { originalUrl } = yield* HttpServerRequest.HttpServerRequest
      // One leading slash, so that `next` cannot name another host.
      const next = encodeURIComponent(originalUrl.replace(/^(\w+:\/\/[^/]*)?[/\\]*/, "/"))
      return yield* new LoginRequired({
        reason,
        location: `${redirectTo}${redirectTo.includes("?") ? "&" : "?"}next=${next}`
      })
    })
  }

  const withOwn = <A>(
    anonymous: A,
    f: (
      user: User,
      handle: string | undefined,
      request: RequestSession
    ) => Effect.Effect<A, SessionError, UserSessions.UserSessions>
  ): Effect.Effect<A, E | SessionError, R | CurrentSession.CurrentSession | UserSessions.UserSessions> =>
    Effect.gen(function* () {
      const [user, request] = [yield* getUser, yield* Current]
      const { base, data } = stateOf(yield* request.get())
      return Option.isNone(user) ? anonymous : yield* f(user.value, base && handleOf({ ...base, data }), request)
    })

  return {
    authenticate,
    login,
    logout,
    getUser,
    updateSessionAuthHash,
    requireUser,
    guard: (tag, options) => Effect.provideServiceEffect(tag, requireUser(options)),
    sessions: withOwn<Effect.Effect.Success<Self["sessions"]>>([], (user, handle, { store }) =>
      Effect.map(UserSessions.list(idOf(user)), (all) =>
        all
          .map((info) => ({ ...info, current: info.handle === handle }))
          // Those from before a password change are stored still, but open nothing.
          .filter(
            ({ current, session }) =>
              current || !options.passwordHash || matchingSecret(session, store.settings.secrets, passwordOf(user)) >= 0
          )
      )
    ),
    revokeOthers: withOwn(0, (user, except) => UserSessions.revokeAll(idOf(user), { except }))
  }
}
