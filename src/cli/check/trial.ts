// Takes one throwaway session through the calls that a server makes, and deletes it whatever happens.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { randomKey } from "../../format/key.js"
import { names } from "../../session/reserved.js"
import * as Session from "../../session/Session.js"
import { withTransitions } from "../../session/state.js"
import { write } from "../../session/transition.js"
import * as SessionStore from "../../store/SessionStore.js"
import * as UserSessions from "../../store/UserSessions.js"
import { CommandError } from "../output.js"
import { failed, type Finding, note, ok } from "./finding.js"

type Step<A> = Effect.Effect<A, Error, SessionStore.SessionStore>

const expect = (holds: boolean, message: string): Effect.Effect<void, CommandError> =>
  holds ? Effect.void : Effect.fail(new CommandError({ message }))

const outcome = (step: string, effect: Step<unknown>): Effect.Effect<Finding, never, SessionStore.SessionStore> =>
  Effect.match(effect, { onSuccess: () => ok(step), onFailure: ({ message }) => failed(step, message) })

const create = (user: string): Step<Session.Saved> => {
  const loggedIn = withTransitions(Session.empty, [write(names.userId, Option.some(user))])
  // Should the command be killed, the session is soon dead anyway.
  const saved = SessionStore.save(Session.setExpiry(loggedIn, "10 minutes"))
  return saved as Step<Session.Saved>
}

const readBack = ({ key }: Session.Saved): Step<void> =>
  Effect.flatMap(SessionStore.exists(key), (exists) =>
    expect(exists, "A session that was just saved is not there. Check that reads and writes reach the same server.")
  )

// The second save starts from a record that has changed. Only if the store refuses it is it replayed over the first.
const race = (created: Session.Saved): Step<void> =>
  Effect.gen(function* () {
    yield* SessionStore.save(Session.set(created, "first", 1))
    yield* SessionStore.save(Session.set(created, "second", 2))
    const found = yield* SessionStore.load(created.key)
    yield* expect(
      Option.exists(found, (session) => Session.has(session, "first") && Session.has(session, "second")),
      "One of two overlapping saves was lost. Check that reads and writes reach the same server."
    )
  })

const listed = (user: string): Step<Option.Option<number>> =>
  Effect.gen(function* () {
    const users = yield* Effect.serviceOption(UserSessions.UserSessions)
    if (Option.isNone(users)) return Option.none()
    const sessions = yield* Effect.provideService(UserSessions.list(user), UserSessions.UserSessions, users.value)
    return Option.some(sessions.length)
  })

const list = (user: string): Effect.Effect<Finding, never, SessionStore.SessionStore> =>
  Effect.match(listed(user), {
    onFailure: ({ message }) => failed("list", message),
    onSuccess: (count) => {
      if (Option.isNone(count)) return note("list", "This engine cannot find a user's sessions.")
      return count.value === 1
        ? ok("list")
        : failed("list", "A user's session was saved, and then not listed as theirs.")
    }
  })

const remove = ({ key }: Session.Saved): Step<void> =>
  Effect.gen(function* () {
    yield* SessionStore.delete(key)
    yield* expect(!(yield* SessionStore.exists(key)), "A deleted session still opens, so a logout would not hold.")
  })

/** Tries each call in turn. `onServer` is false for sessions that live in their cookie. */
export const trial = (onServer: boolean): Effect.Effect<Array<Finding>, never, SessionStore.SessionStore> =>
  Effect.gen(function* () {
    const user = `effect-session-check-${randomKey()}`
    const created = yield* create(user)
    const findings = [yield* outcome("create", readBack(created))]
    if (!onServer) return [...findings, note("delete", "A cookie cannot be swapped, listed or deleted by the server.")]
    findings.push(yield* outcome("compare-and-swap", race(created)))
    findings.push(yield* list(user))
    findings.push(yield* outcome("delete", remove(created)))
    // Redis drops a deleted session from its user's index when that is next read.
    yield* Effect.ignore(listed(user))
    return findings
  }).pipe(
    Effect.catch(({ message }) => Effect.succeed([failed("create", message)])),
    // Every call has a timeout, so a signal can wait for the session to be deleted.
    Effect.uninterruptible
  )
