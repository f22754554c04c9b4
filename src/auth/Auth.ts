import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { toMillis } from "../session/duration.js"
import { badSetting } from "../session/errors.js"
import type { SessionError } from "../session/SessionError.js"
import { loginTimeOf, names, userIdOf } from "../session/reserved.js"
import { cycleKey } from "../session/Session.js"
import { record, type Session, stateOf, write } from "../session/state.js"
import * as CurrentSession from "../http/CurrentSession.js"
import { Current, type RequestSession } from "../http/request.js"
import { handleOf } from "../store/revoke.js"
import { Users } from "../store/service.js"
import * as UserSessions from "../store/UserSessions.js"
import type { Auth, Options } from "./authTypes.js"
import { type Backend, hashText, warnOfMisfit } from "./backend.js"
import { LoginRequired, PermissionDenied } from "#port/authErrors"
import { type Event, scrub } from "./events.js"
import { authHash, loggedIn, loggedOut, matchingSecret, rehashed } from "./login.js"

export type { Auth, Authenticated, GuardOptions, LoginOptions, Options } from "./authTypes.js"
export { type Backend, backend } from "./backend.js"
export { LoginRequired, PermissionDenied } from "#port/authErrors"
export type { Event } from "./events.js"

type AnyBackend = Backend<unknown, unknown, unknown>
type ErrorOf<B> = B extends { getUser: (id: string) => Effect.Effect<unknown, infer E, unknown> } ? E : never
type ServicesOf<B> = B extends { getUser: (id: string) => Effect.Effect<unknown, unknown, infer R> } ? R : never
type UserOf<B> = B extends Backend<infer User, unknown, unknown> ? User : never

/** A user, with the password hash they had when found, since the application may change the object in place. */
interface Vouched<User> {
  readonly user: User
  readonly password: string | undefined
}

// If the record has gone, the request that changed the password moved it, and the browser may hold its new key.
const endOutdated = (request: RequestSession, session: Session): CurrentSession.Write =>
  Effect.flatMap(request.store.records.remove(stateOf(session).base?.key ?? ""), (removed) => {
    request.keepCookie = !removed
    return CurrentSession.flush
  })

/** Builds login and logout over ordered backends, throwing a `SessionConfigError` for a bad set-up. */
export const make = <B extends AnyBackend, R = never, Max extends number = never>(
  options: Options<UserOf<B>, R> & {
    readonly backends: readonly [B, ...Array<B>] | ReadonlyArray<B>
    /** How many sessions a user may have; a login ends the oldest beyond it. Default: no limit. */
    readonly maxSessions?: Max
  }
): Auth<UserOf<B>, ErrorOf<B>, ServicesOf<B> | R, [Max] extends [never] ? never : UserSessions.UserSessions> =>
  build(options as never) as never

const build = <User, E, R>(
  options: Options<User, R> & { readonly backends: ReadonlyArray<Backend<User, E, R>>; readonly maxSessions?: number }
): Auth<User, E, R, UserSessions.UserSessions> => {
  type Self = Auth<User, E, R, UserSessions.UserSessions>
  const { backends, maxSessions } = options
  const byName = new Map(backends.map((backend) => [backend.name, backend]))
  if (backends.length === 0) throw badSetting("backends", "is empty. Add one, such as Password.backend(…).")
  if (byName.size < backends.length) throw badSetting("backends", "has two of one name. Name each differently.")
  if (maxSessions !== undefined && !(Number.isInteger(maxSessions) && maxSessions > 0)) {
    throw badSetting("maxSessions", "must be a whole number above zero.")
  }

  const idOf = (user: User): string => String(options.id(user))
  const backendOf = (session: Session): Backend<User, E, R> | undefined =>
    byName.get(stateOf(session).data[names.backend] as string)
  const vouched = (user: User, backend: Backend<User, E, R> | undefined): Vouched<User> => {
    if (options.passwordHash === undefined && backend?.passwordHash === undefined) return { user, password: undefined }
    return { user, password: hashText(options.passwordHash?.(user) ?? backend?.passwordHash?.(user)) }
  }
  const hashOf = ({ store }: RequestSession, { password = "" }: Vouched<User>): string =>
    authHash(store.settings.secrets, password)
  const emit = (event: Event<User>): Effect.Effect<unknown, never, R> => options.onEvent?.(event) ?? Effect.void
  const keep = (options.keepOnLogout ?? []).map((name) => (typeof name === "string" ? name : name.name))

  /** Each request's one look-up, and the id it was for. */
  const found = new WeakMap<
    RequestSession,
    readonly [id: string, user: Effect.Effect<Option.Option<Vouched<User>>, E, R>]
  >()
  const remember = (request: RequestSession, known: Vouched<User>): void =>
    void found.set(request, [idOf(known.user), Effect.succeedSome(known)])

  const authenticate: Self["authenticate"] = (credentials) =>
    Effect.gen(function* () {
      let fitted = false
      for (const backend of backends) {
        const asked = backend.authenticate(credentials)
        if (Option.isNone(asked)) continue
        fitted = true
        const user = yield* Effect.catch(asked.value, (error) =>
          error instanceof PermissionDenied ? Effect.succeed(undefined) : Effect.fail(error)
        )
        if (user === undefined) break
        if (Option.isSome(user)) return Option.some({ user: user.value, backend: backend.name })
      }
      if (!fitted) yield* warnOfMisfit(backends, credentials)
      const identifiers = backends.map((backend) => backend.identifier)
      yield* emit({ _tag: "LoginFailed", credentials: scrub(credentials, identifiers) })
      return Option.none()
    })

  const lookUp = (request: RequestSession, session: Session): Effect.Effect<Option.Option<Vouched<User>>, E, R> => {
    const [id, backend] = [userIdOf(stateOf(session).data), backendOf(session)]
    if (id === undefined || backend === undefined) return Effect.succeedNone
    const asked = Effect.suspend(() =>
      Effect.map(
        backend.getUser(id),
        Option.map((user) => vouched(user, backend))
      )
    )
    return Effect.flatMap(Effect.cached(asked), (once) => {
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
    const known = Option.getOrUndefined(yield* lookUp(request, session))
    if (known === undefined) return Option.none()
    const secret = matchingSecret(session, request.store.settings.secrets, known.password)
    if (secret < 0) return yield* Effect.as(endOutdated(request, session), Option.none())
    if (secret > 0) yield* CurrentSession.apply((session) => rehashed(session, hashOf(request, known)))
    return Option.some(known.user)
  })

  const login: Self["login"] = ({ backend = backends.length === 1 ? backends[0]?.name : undefined, device, user }) =>
    Effect.gen(function* () {
      if (backend === undefined || !byName.has(backend)) {
        return yield* Effect.die(badSetting("backend", `must name one of: ${[...byName.keys()].join(", ")}.`))
      }
      const request = yield* Current
      const [userId, now, known] = [idOf(user), request.store.now(), vouched(user, byName.get(backend))]
      yield* CurrentSession.apply((session) =>
        loggedIn(session, { userId, backend, hash: hashOf(request, known), now, device })
      )
      remember(request, known)
      if (maxSessions !== undefined) {
        // After the write, so that the last of several parallel logins sees them all.
        request.afterWrite = Effect.provideService(UserSessions.keepNewest(userId, maxSessions), Users, yield* Users)
      }
      yield* emit({ _tag: "LoggedIn", user, backend })
    })

  // The flush comes first, so that neither a backend's outage nor a disconnect during the look-up can cancel it.
  const logout: Self["logout"] = Effect.gen(function* () {
    const request = yield* Current
    const kept = request.sent ? [] : keep
    const before = yield* Effect.uninterruptible(request.modify((session) => [session, loggedOut(session, kept)]))
    if (options.onEvent === undefined) return
    const known = yield* Effect.orElseSucceed(lookUp(request, before), Option.none<Vouched<User>>)
    yield* emit({ _tag: "LoggedOut", user: Option.map(known, ({ user }) => user) })
  })

  const updateSessionAuthHash: Self["updateSessionAuthHash"] = (user) =>
    Effect.gen(function* () {
      const request = yield* Current
      const own = Option.exists(yield* getUser, (current) => idOf(current) === idOf(user))
      const known = vouched(user, backendOf(yield* request.get()))
      const rewrite = own ? [write(names.authHash, Option.some(hashOf(request, known)))] : []
      yield* CurrentSession.apply((session) => record(cycleKey(session), rewrite))
      if (own) remember(request, known)
    })

  const requireUser: Self["requireUser"] = ({ redirectTo, within } = {}) => {
    const limit = toMillis(within)
    if (within !== undefined && limit === undefined)
      throw badSetting("within", 'must be a duration such as "5 minutes".')
    return Effect.gen(function* () {
      const [user, request] = [yield* getUser, yield* Current]
      const started = loginTimeOf(stateOf(yield* request.get()).data) ?? -Infinity
      const recent = limit === undefined || request.store.now() - started <= limit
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
    sessions: withOwn<ReadonlyArray<UserSessions.Info & { readonly current: boolean }>>([], (user, handle, { store }) =>
      Effect.map(UserSessions.list(idOf(user)), (all) =>
        all
          .map((info) => ({ ...info, current: info.handle === handle }))
          // Those from before a password change are stored still, but open nothing.
          .filter(
            ({ current, session }) =>
              current ||
              matchingSecret(session, store.settings.secrets, vouched(user, backendOf(session)).password) >= 0
          )
      )
    ),
    revokeOthers: withOwn(0, (user, except) => UserSessions.revokeAll(idOf(user), { except }))
  }
}
