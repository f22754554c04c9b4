// One request's session. This shell runs the loads and commits, one at a time; machine.ts decides what they mean.
//
// A handler calls `get` and `modify`. Whatever runs the handler calls `settle` or `respond` when it has ended.
import * as Cause from "#effect/Cause"
import type * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { abandon } from "#port/runtime"
import * as SessionMetrics from "../driver/SessionMetrics.js"
import {
  type Intent,
  intentOf,
  intentToEnd,
  intentToTouch,
  isHousekeeping,
  partWithoutCookie
} from "../commit/intent.js"
import { loadFirst } from "../commit/load.js"
import { type Caller, type Client, type CommitResult, noClient } from "../commit/parts.js"
import type { Slot } from "../session/bundled.js"
import { type Policy, sliding, touchBeforeExpiry, touchIsDue } from "../session/expiry.js"
import { type Found, isSameSession } from "../session/found.js"
import { attempt, refused } from "../session/refusals.js"
import type { SessionError, SessionStoreError } from "../session/SessionError.js"
import { checkWrites, empty, fromFound, type Session, stateOf, withTransitions } from "../session/state.js"
import { keepingFrom, type Transition } from "../session/transition.js"
import type { Store } from "../store/service.js"
import { Lock } from "./lock.js"
import * as Machine from "./machine.js"
import { CurrentSession, TypeId } from "./service.js"

/** The tag of `CurrentSession`, with the internals in view. */
export const Current = CurrentSession as unknown as Context.Key<CurrentSession, RequestSession>

/** How a handler ended. One that succeeded has its changes committed, and one that failed only its logout. */
export type Outcome = "Succeeded" | "Failed"

/** How a request ended, for its response to say. */
export interface Ending {
  /** Whether the response depends on the session. */
  readonly used: boolean
  readonly notice: Machine.Notice
  /** Whether the notice follows a login, a logout or `cycleKey`. */
  readonly startsOver: boolean
  /** Why the last commit failed, if it did. */
  readonly failure: Cause.Cause<SessionError> | undefined
}

/** What may be done to a session only while the request's other fibers wait. */
export interface Locked {
  readonly session: Session
  /** Does what `modify` does. */
  readonly change: (changed: Session) => Effect.Effect<void, SessionError>
  /** Goes on from a newer load of the session, with the request's changes on top. */
  readonly rebase: (found: Found) => Effect.Effect<Session, SessionError>
  /** Commits some of the session now, and says whether it did. If so, only `later` is left for the response. */
  readonly commitPart: (part: Intent, later: ReadonlyArray<Transition>) => Effect.Effect<boolean, SessionError>
}

const nothingCommitted: Effect.Effect<CommitResult, SessionError> = Effect.succeed({ _tag: "Missed" })

/** One request's session, from the keys that it presented to what its response must say. */
export class RequestSession implements CurrentSession {
  #state: Machine.State = Machine.untouched
  /** Keeps this request's reads, and its early commits, from extending the session. */
  isPassive = false
  #policy: Policy
  #slots: Map<unknown, unknown> | undefined = undefined
  #stopTouchTimer: (() => void) | undefined = undefined
  readonly #lock = new Lock()
  readonly client: Client

  constructor(
    readonly store: Store,
    {
      guestKey = noClient.guestKey,
      isGone = noClient.isGone,
      isInOldCookie = noClient.isInOldCookie,
      isPrefetch = noClient.isPrefetch,
      keys = noClient.keys
    }: Partial<Caller>
  ) {
    this.#policy = store.settings.expiry
    this.client = {
      keys,
      guestKey,
      isGone,
      isInOldCookie,
      isPrefetch,
      began: store.now(),
      awaitsHeaders: () => this.awaitsHeaders()
    }
  }

  get [TypeId](): typeof TypeId {
    return TypeId
  }

  /** Keeps the store's secrets and the session's key out of any printout of the context. */
  toJSON(): unknown {
    return { _id: "CurrentSession" }
  }

  // For handlers

  /** The session as it stands, loaded once however many fibers ask. */
  get(): Effect.Effect<Session, SessionStoreError> {
    return Effect.suspend(() => {
      const session = Machine.sessionIn(this.#state, this.store.now)
      return session === undefined ? this.#lock.run(() => this.#loaded()) : Effect.succeed(session)
    })
  }

  /** Applies transitions, which are committed with the response, or at once if its headers have gone. */
  modify<A>(f: (session: Session) => readonly [A, Session]): Effect.Effect<A, SessionError> {
    return Effect.suspend(() =>
      this.#state._tag === "Open" && !this.#lock.held
        ? this.#change(this.#state.session, f)
        : this.#withSession((session) => this.#change(session, f))
    )
  }

  /** Commits what the session holds now. A failure drops those changes, which may have been applied, but for a flush. */
  save(): Effect.Effect<void, SessionError> {
    return this.#withSession((session) => {
      // A retry has nothing left to write, and must not call that a success.
      if (this.#state._tag === "Open" && this.#state.failure !== undefined) return Effect.fail(this.#state.failure)
      return this.#commitOrDrop(this.#intentFor(session, "Succeeded"), false)
    })
  }

  /** Runs `f` on the loaded session while the request's other fibers wait. */
  exclusively<A, E>(f: (locked: Locked) => Effect.Effect<A, E>): Effect.Effect<A, E | SessionStoreError> {
    return this.#withSession((session) =>
      f({
        session,
        change: (changed) => this.#change(session, () => [undefined, changed]),
        rebase: (found) => this.#rebase(found, stateOf(session).history.transitions),
        commitPart: (part, later) => this.#commitPart(session, part, later)
      })
    )
  }

  /** Has this request's read extend a session that is near its end, even where expiry does not slide. */
  keepAlive(): void {
    this.#policy = sliding(this.#policy)
  }

  /** Whether the response's headers have yet to go. */
  awaitsHeaders(): boolean {
    return this.#state._tag !== "Sent" && this.#state._tag !== "Over"
  }

  /** What another module keeps for this request. `make` gives it on first use, and is its name unless it has one. */
  slot<A>(make: Slot<A>): A {
    const key = make.key ?? make
    this.#slots ??= new Map()
    if (!this.#slots.has(key)) this.#slots.set(key, make())
    return this.#slots.get(key) as A
  }

  /** What a slot holds, if it has been used. */
  peek<A>(make: Slot<A>): A | undefined {
    return this.#slots?.get(make.key ?? make) as A | undefined
  }

  // For whatever runs the handler

  /** Whether there are changes that wait for the response. */
  hasChanges(): boolean {
    const status = this.#state._tag === "Open" ? this.#state.session.status : undefined
    return status === "Modified" || status === "Rotating" || status === "Flushed"
  }

  /** A handler has ended, and the response is still to come. What a failed one wrote waits, in case that is a redirect. */
  settle(outcome: Outcome): Effect.Effect<void, SessionError> {
    return Effect.suspend(() => {
      if (outcome === "Failed") this.#stopTouchTimer?.()
      if (!this.hasChanges() || this.#pendingIntent(outcome) === undefined) return Effect.void
      return Effect.uninterruptible(this.#lock.run(() => this.#settle(outcome, false)))
    })
  }

  /** Settles for the last time, and says what the response must tell. From here on the headers count as gone. */
  respond(outcome: Outcome): Effect.Effect<Ending> {
    return Effect.suspend(() => {
      if (!this.#lock.held && !this.#needsStore(outcome)) return Effect.succeed(this.#close(undefined))
      const settleAndClose = (): Effect.Effect<Ending> => {
        // The handler never needed the session, so an outage must not cost it its response.
        const settled = this.#wantsUnusedTouch(outcome)
          ? Effect.flatMap(Effect.ignore(this.#load()), () => this.#settle(outcome, true))
          : this.#settle(outcome, true)
        return Effect.matchCauseEffect(settled, {
          onSuccess: () => this.#confirmAndClose(undefined),
          onFailure: (cause) => this.#confirmAndClose(cause)
        })
      }
      return Effect.uninterruptible(this.#lock.run(settleAndClose))
    })
  }

  /** What the client must be told of the commits so far, for a host that can set a cookie before the response. */
  endingSoFar(failure?: Cause.Cause<SessionError>): Ending {
    const state = this.#state
    return {
      used: state._tag !== "Untouched",
      notice: Machine.noticeFor(state, this.client.keys, this.#inCookies),
      startsOver: state._tag === "Open" && state.report?.startsOver === true,
      failure
    }
  }

  /** Another handler is about to run, so the changes that the last one left are dropped. */
  restart(): void {
    this.#on({ _tag: "Restarted" })
  }

  /** Declares that no response will carry our headers, as for a WebSocket's handshake. */
  withoutHeaders(): void {
    this.#close(undefined)
  }

  // Loading

  #on(event: Machine.Event): void {
    this.#state = Machine.next(this.#state, event)
  }

  #withSession<A, E>(f: (session: Session) => Effect.Effect<A, E>): Effect.Effect<A, E | SessionStoreError> {
    return this.#lock.run(() => Effect.flatMap(this.#loaded(), f))
  }

  #loaded(): Effect.Effect<Session, SessionStoreError> {
    if (this.#state._tag === "Unavailable") return Effect.fail(this.#state.error)
    const session = Machine.sessionIn(this.#state, this.store.now)
    return session === undefined ? this.#load() : Effect.succeed(session)
  }

  #load(): Effect.Effect<Session, SessionStoreError> {
    this.#on({ _tag: "Asked" })
    const { store } = this
    const keys = Machine.keysToLoad(this.#state, this.client.keys)
    return Effect.matchCauseEffect(loadFirst(store, keys, this.client), {
      onSuccess: (found) => {
        if (found === undefined && keys.length > 0) store.meter(SessionMetrics.rejectedCookies, 1)
        const now = store.now()
        this.#on({ _tag: "Loaded", found, at: now })
        const session = Machine.heldBy(this.#state) ?? empty
        if (!this.awaitsHeaders()) return this.#touchWithoutResponse(session)
        const wait = touchBeforeExpiry(found, store.settings, now)
        return wait === undefined ? Effect.succeed(session) : Effect.as(this.#touchAfter(wait), session)
      },
      onFailure: (cause) => {
        const error = Option.getOrUndefined(Cause.findErrorOption(cause))
        if (error !== undefined) this.#on({ _tag: "LoadFailed", error })
        return Effect.failCause(cause)
      }
    })
  }

  /** A stream or a socket has no response left to wait for, so its read extends the record at once. */
  #touchWithoutResponse(session: Session): Effect.Effect<Session> {
    const { base } = stateOf(session)
    const now = this.store.now()
    const isDue = base?._tag === "Stored" && touchIsDue(base, this.#policy, now, base.record.expiresAt)
    if (!isDue || this.isPassive || this.#inCookies) return Effect.succeed(session)
    const touch = Effect.ignore(this.#commit(intentToTouch(session, this.#policy, now), false))
    return Effect.map(touch, () => Machine.heldBy(this.#state) ?? session)
  }

  /** Extends the session after `millis`, so that it does not lapse during a request as long as an upload. */
  #touchAfter(millis: number): Effect.Effect<void> {
    const { now, scope, settings } = this.store
    const touch = this.#withSession((session) => {
      const { base, flush, history } = stateOf(session)
      if (this.isPassive || base?._tag !== "Stored" || flush !== undefined) return Effect.void
      return this.#commitPart(session, intentToTouch(fromFound(base), settings.expiry, now()), history.transitions)
    })
    const timer = Effect.interruptible(Effect.delay(Effect.ignore(touch), millis))
    return Effect.map(Effect.forkIn(timer, scope), (fiber) => {
      this.#stopTouchTimer = () => abandon(fiber)
    })
  }

  // Changing and committing, while the request's other fibers wait

  #change<A>(session: Session, f: (session: Session) => readonly [A, Session]): Effect.Effect<A, SessionError> {
    try {
      const [value, changed] = f(session)
      if (changed === session) return Effect.succeed(value)
      checkWrites(session, changed, this.store.records.format.check)
      if (!this.awaitsHeaders()) return Effect.as(this.#commit(this.#intentFor(changed, "Succeeded"), false), value)
      this.#on({ _tag: "Changed", session: changed })
      return Effect.succeed(value)
    } catch (error) {
      return refused(error)
    }
  }

  /** Goes on from `found`, with transitions that have yet to be committed. */
  #rebase(found: Found | undefined, pending: ReadonlyArray<Transition>): Effect.Effect<Session, SessionError> {
    return attempt(() => {
      const session = withTransitions(fromFound(found), pending)
      this.#on({ _tag: "Changed", session })
      return session
    })
  }

  #intentFor(session: Session, outcome: Outcome): Intent | undefined {
    if (outcome === "Failed") return intentToEnd(session)
    return intentOf(session, this.#policy, this.store.now(), this.isPassive)
  }

  /** Carries out an intent. `isLast` says that no handler will run on after it, so that its result stays current. */
  #commit(intent: Intent | undefined, isLast: boolean): Effect.Effect<CommitResult, SessionError> {
    if (intent === undefined) return nothingCommitted
    const send = (part: Intent): Effect.Effect<CommitResult, SessionError> =>
      Effect.uninterruptible(
        Effect.map(this.store.commit(part, this.client), (result) => {
          this.#on({ _tag: "Committed", session: part.session, result, isLast })
          return result
        })
      )
    const possible = this.awaitsHeaders() ? intent : partWithoutCookie(intent, this.#inCookies)
    let committed = possible === undefined ? nothingCommitted : send(possible)
    if (possible !== intent) committed = Effect.flatMap(committed, () => Effect.fail(Machine.tooLate(this.#state)))
    if (!isHousekeeping(intent)) return committed
    return Effect.catch(committed, (error) =>
      Effect.andThen(Effect.logWarning(`A session was not refreshed. ${error.message}`), nothingCommitted)
    )
  }

  #commitOrDrop(intent: Intent | undefined, isLast: boolean): Effect.Effect<void, SessionError> {
    const drop = (error: SessionError): Effect.Effect<void> =>
      Effect.sync(() => this.#on({ _tag: "SaveFailed", error }))
    return Effect.uninterruptible(Effect.tapError(this.#commit(intent, isLast), drop))
  }

  #commitPart(session: Session, part: Intent, later: ReadonlyArray<Transition>): Effect.Effect<boolean, SessionError> {
    const withoutPart = this.#rebase(stateOf(session).base, later)
    return this.#commit(part, false).pipe(
      // The part may have been applied, so the response must not commit it again.
      Effect.tapErrorTag("SessionStoreError", () => withoutPart),
      Effect.flatMap((result) => {
        if (result._tag !== "Saved") {
          this.#on({ _tag: "Changed", session })
          return Effect.succeed(false)
        }
        // If the rest no longer applies, it is kept as it was, so that the last commit fails too and does not drop it.
        return Effect.as(
          Effect.tapError(this.#rebase(result.stored, later), () => withoutPart),
          true
        )
      }),
      Effect.uninterruptible
    )
  }

  // Settling

  get #inCookies(): boolean {
    return this.store.records.inCookies !== undefined
  }

  #pendingIntent(outcome: Outcome): Intent | undefined {
    return this.#state._tag === "Open" ? this.#intentFor(this.#state.session, outcome) : undefined
  }

  /** With `saveEveryRequest`, even a session that nobody asked for is extended. */
  #wantsUnusedTouch(outcome: Outcome): boolean {
    const wanted = this.store.settings.expiry.saveEveryRequest && !this.isPassive && outcome === "Succeeded"
    return this.#state._tag === "Untouched" && wanted && this.client.keys().length > 0
  }

  /** Most requests have nothing to commit or confirm, and so can respond without taking the lock. */
  #needsStore(outcome: Outcome): boolean {
    if (this.#state._tag !== "Open") return this.#wantsUnusedTouch(outcome)
    return this.#state.report !== undefined || this.hasChanges() || this.#pendingIntent(outcome) !== undefined
  }

  #settle(outcome: Outcome, isLast: boolean): Effect.Effect<unknown, SessionError> {
    const intent = this.#pendingIntent(outcome)
    if (intent === undefined) return Effect.void
    const { session } = intent
    if (intent._tag === "End") {
      // The cookie is removed even if another handler follows, as in a batch of RPC calls.
      return Effect.flatMap(this.#commit(intent, true), (result) =>
        result._tag === "Ended" ? this.#goOnAfter(session, result.deleted) : Effect.void
      )
    }
    if (!isLast) return this.#commitOrDrop(intent, false)
    // A logout stands even if what follows it cannot be saved. Where the cookie is the session, that takes its removal.
    const committed = this.#commit(intent, true)
    return this.#inCookies ? Effect.tapError(committed, () => this.#commit(intentToEnd(session), true)) : committed
  }

  /** What followed a flush that has been carried out waits, as a new visitor's changes do. */
  #goOnAfter(session: Session, deleted: Found | undefined): Effect.Effect<unknown, SessionError> {
    const { base, history } = stateOf(session)
    const { transitions } = history
    const pending = attempt(() => (isSameSession(base, deleted) ? keepingFrom(deleted.data, transitions) : transitions))
    return Effect.flatMap(pending, (pending) => this.#rebase(undefined, pending))
  }

  /** A key from a commit during the handler may have been replaced since, so it is looked up before it is sent. */
  #confirmAndClose(failure: Cause.Cause<SessionError> | undefined): Effect.Effect<Ending> {
    const key = Machine.unconfirmedKey(this.#state, this.#inCookies)
    const error = failure && Option.getOrUndefined(Cause.findErrorOption(failure))
    if (key === undefined || error?._tag === "SessionStoreError") return Effect.succeed(this.#close(failure))
    const confirm = Effect.map(this.store.load(key), (found) => this.#on({ _tag: "Confirmed", found }))
    return Effect.map(Effect.ignore(confirm), () => this.#close(failure))
  }

  #close(failure: Cause.Cause<SessionError> | undefined): Ending {
    const ending = this.endingSoFar(failure)
    this.#stopTouchTimer?.()
    this.#on({ _tag: "Responded", began: this.client.began })
    return ending
  }
}
