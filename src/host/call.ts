// Runs one effect and commits it, where nothing of ours surrounds the request: for `SessionHost.run`, and for a cookie jar.
import type * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import type { InRequest } from "#port/asyncContext"
import { type Exchange, logUnsaved } from "../http/exchange.js"
import { hasDisconnected } from "../http/socket.js"
import { Lock } from "../request/lock.js"
import type { Ending, Outcome } from "../request/request.js"
import { processWide } from "../session/bundled.js"
import { type SessionError, SessionInterrupted } from "../session/SessionError.js"
import { type SessionStore, Store } from "../store/service.js"
import type { Host } from "./hostTypes.js"
import { requestOf } from "./incoming.js"
import { handOver, responseOf, takesCookies } from "./outgoing.js"
import { type Provided, SharedSession } from "./sharedSession.js"

/** Where a call runs. */
export interface CallPlace {
  readonly host: Host
  readonly inRequest: InRequest
  /** The request's own headers, by which its calls know each other. Without them, a call shares nothing. */
  readonly identity: object | undefined
}

/** Calls that overlap in one request, and so have one session. */
interface Group {
  readonly shared: SharedSession
  /** The response that they write to, or whether their jar takes cookies. */
  readonly target: object | boolean
  size: number
  /** A commit carries the changes of every call in the group, so its failure is theirs too. */
  failure: Cause.Cause<SessionError> | undefined
}

/** A request's calls take turns to start and to finish, so that none reads cookies which another is about to set. */
interface Calls {
  readonly turn: Lock
  readonly groups: Set<Group>
}

const callsOf = (identity: object = {}): Calls => {
  const known = processWide("calls", () => new WeakMap<object, Calls>())
  const calls = known.get(identity) ?? { turn: new Lock(), groups: new Set() }
  known.set(identity, calls)
  return calls
}

const join = ({ groups }: Calls, host: Host, store: Store): Group => {
  const target = "getCookies" in host ? takesCookies(host) : host.response
  let group = [...groups].find((open) => open.target === target && open.shared.exchange.session.store === store)
  if (group === undefined) {
    const { request = {} } = host
    const shared = new SharedSession(requestOf(host), store, () => hasDisconnected(request))
    if (!takesCookies(host)) shared.exchange.session.withoutHeaders()
    group = { shared, target, size: 0, failure: undefined }
    groups.add(group)
  }
  group.size++
  return group
}

/** Commits, and says what the client must be told so far. Only the last call of a group closes its session. */
const commit = ({ shared, size }: Group, outcome: Outcome): Effect.Effect<Ending> => {
  const { session } = shared.exchange
  if (size === 0) return session.respond(outcome)
  return Effect.matchCause(session.settle(outcome), {
    onSuccess: () => session.endingSoFar(),
    onFailure: (failure) => session.endingSoFar(failure)
  })
}

const tell = ({ host, inRequest }: CallPlace, exchange: Exchange, ending: Ending): Effect.Effect<void> => {
  if (!inRequest(() => takesCookies(host))) return Effect.void
  const before = inRequest(() => responseOf(host))
  return Effect.map(exchange.decorate(before, ending), (after) => inRequest(() => handOver(host, before, after)))
}

const leave = (calls: Calls, group: Group, place: CallPlace, outcome: Outcome): Effect.Effect<void, SessionError> =>
  Effect.gen(function* () {
    const { exchange } = group.shared
    group.size--
    // An effect that sent the response itself has left no way to tell the client of a new key.
    const tooLate = !place.inRequest(() => takesCookies(place.host)) && exchange.session.hasChanges()
    const ending = yield* commit(group, tooLate ? "Failed" : outcome)
    group.failure ??= ending.failure
    // A later call goes on from the cookies that these have set. Where none can be set, one load serves every call.
    if ((group.size === 0 && group.target !== false) || group.failure !== undefined) calls.groups.delete(group)
    yield* tell(place, exchange, ending)
    if (group.failure !== undefined) return yield* Effect.failCause(group.failure)
    if (tooLate) return yield* new SessionInterrupted({ reason: "HeadersSent" })
  })

/** Runs an effect with a request's session, commits it, and gives the host the cookies. */
export const call = <A, E, R>(
  place: CallPlace,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E | SessionError, Exclude<R, Provided> | SessionStore> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const store = yield* Store
      const calls = callsOf(place.identity)
      const group = yield* calls.turn.run(() =>
        Effect.sync(() => place.inRequest(() => join(calls, place.host, store)))
      )
      const { exit, outcome } = yield* group.shared.run(restore(effect))
      const left = calls.turn.run(() => leave(calls, group, place, outcome))
      // A crash must reach the framework, even if the logout before it failed too.
      yield* outcome === "Succeeded" ? left : Effect.catch(left, logUnsaved)
      return yield* exit
    })
  )
