// Keeps one good connection to Redis, and decides which commands may be sent again.
//
// A connection is replaced when it closes, goes silent, or turns out to lead to a replica. A read is then repeated on
// the new one. A write is repeated only if Redis answered that it refused it, and never once its caller has timed out.
import { timedOut } from "../../../driver/failure.js"
import { type Budgets, budgetsOf } from "../../budgets.js"
import { type Linked, LinkedSet } from "../../linkedSet.js"
import { type Command, type Connection, type Dial, ignore, keyOf, makePacer, type Redis } from "./protocol.js"
import { failureOf } from "./redisErrors.js"

/** One server's `Redis`, with what a cluster or the Sentinels need in order to steer it. */
export interface Link extends Redis {
  /** Whether it has a connection that is thought to be good. */
  readonly isOpen: () => boolean
  /** Lets the present connection go, once its replies are in. The next command opens another. */
  readonly disconnect: () => void
}

/** A command that is waiting for its reply. */
interface Call extends Linked {
  readonly sentAt: number
  readonly otherwise: (() => Promise<unknown>) | undefined
  readonly resolve: (reply: unknown) => void
  readonly reject: (error: unknown) => void
  /** Set once the reply is overdue. */
  timer: NodeJS.Timeout | undefined
}

/** A connection, with what the link knows of its health. */
interface Line {
  readonly connection: Connection
  readonly budgets: Budgets
  /** Aborting it closes the connection. */
  readonly lifetime: AbortController
  readonly inFlight: LinkedSet<Call>
  /** Looks for overdue replies, for as long as any command is in flight. */
  watchdog: NodeJS.Timeout | undefined
  /** When Redis last answered, by the wall clock, which runs on while the process is frozen. */
  heardAt: number
  /** A line that is draining gets no new commands, and closes when none is in flight. */
  isDraining: boolean
}

/** What a link does with a command. Any state can become `Closed`, and the others go Down, Preparing, Up. */
type State =
  /** There is no line, so the command starts preparing one. */
  | { readonly _tag: "Down" }
  /** The last line is being checked, or a new one opened under `lifetime`. Commands wait on `ready`, in order. */
  | {
      readonly _tag: "Preparing"
      readonly line: Line | undefined
      readonly ready: Promise<Line>
      readonly lifetime: AbortController
    }
  /** The command is sent at once, unless the line has gone bad or is in doubt. Then it is back to `Preparing`. */
  | { readonly _tag: "Up"; readonly line: Line }
  /** The command fails. */
  | { readonly _tag: "Closed" }

const reads = new Set(["GET", "EXISTS", "ZRANGE", "SCAN", "PING", "CLUSTER", "SENTINEL"])

/** Redis can be set to close a connection that has been idle for this many milliseconds, and no sooner. */
const idleAfter = 1000

const shutDown = (): Error => new Error("The store has shut down")

/** Fails with the signal's reason when it aborts. */
const aborted = (signal: AbortSignal): Promise<never> =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)))

const isGood = (line: Line | undefined): boolean => line !== undefined && !line.isDraining && line.connection.isOpen()

const closeIfDrained = (line: Line): void => {
  if (!line.isDraining || line.inFlight.oldest !== undefined) return
  clearInterval(line.watchdog)
  line.lifetime.abort()
}

const drain = (line: Line): void => {
  line.isDraining = true
  closeIfDrained(line)
}

const forget = (line: Line, call: Call): void => {
  clearTimeout(call.timer)
  line.inFlight.delete(call)
  closeIfDrained(line)
}

const succeed = (line: Line, call: Call, reply: unknown): void => {
  line.heardAt = Date.now()
  call.resolve(reply)
  forget(line, call)
}

const fail = (line: Line, call: Call, error: unknown): void => {
  if (failureOf(error) === "Refused") line.heardAt = Date.now()
  else line.isDraining = true
  call.reject(error)
  forget(line, call)
}

const onSilence = (line: Line, call: Call): void => {
  const { redisDrain, timeout } = line.budgets
  call.timer = setTimeout(() => fail(line, call, timedOut("answer", timeout)), redisDrain)
  drain(line)
  call.otherwise?.().then((reply) => succeed(line, call, reply), ignore)
}

/** Only a command whose reply is overdue gets a timer of its own, since timers would slow down all the others. */
const findOverdue = (line: Line): void => {
  const { redisGrace, redisReply } = line.budgets
  if (line.inFlight.oldest === undefined) {
    clearInterval(line.watchdog)
    line.watchdog = undefined
  }
  for (const call of line.inFlight.toArray()) {
    // If it was this process that stood still, the reply is waiting unread. So the grace starts only now.
    if (performance.now() - call.sentAt >= redisReply) call.timer ??= setTimeout(onSilence, redisGrace, line, call)
  }
}

/** Sends a command on one line. If that goes silent, `otherwise` is tried as well, and the first answer counts. */
const sendOn = (line: Line, command: Command, sentAt: number, otherwise: Call["otherwise"]): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const call: Call = { sentAt, otherwise, resolve, reject, timer: undefined, older: undefined, newer: undefined }
    line.connection.send(command).then(
      (reply) => succeed(line, call, reply),
      (error) => fail(line, call, error)
    )
    line.inFlight.add(call)
    line.watchdog ??= setInterval(findOverdue, line.budgets.redisGrace, line)
  })

/** Makes a link, which connects when it is first used. */
export const makeLink = (dial: Dial, timeout: number): Link => {
  const budgets = budgetsOf(timeout)
  const pace = makePacer()
  /** The present line, and those that are still draining. */
  const lines = new Set<Line>()
  let state: State = { _tag: "Down" }

  const become = (next: State): void => {
    if (state._tag !== "Closed") state = next
  }
  const presentLine = (): Line | undefined => ("line" in state ? state.line : undefined)

  const openLine = async (lifetime: AbortController): Promise<Line> => {
    const { signal } = lifetime
    await pace()
    signal.throwIfAborted()
    const timer = setTimeout(() => lifetime.abort(timedOut("connect", timeout)), timeout)
    const connection = await Promise.race([aborted(signal), dial(signal)]).finally(() => clearTimeout(timer))
    signal.throwIfAborted()
    const line: Line = {
      connection,
      budgets,
      lifetime,
      inFlight: new LinkedSet(),
      watchdog: undefined,
      heardAt: Date.now(),
      isDraining: false
    }
    lines.add(line)
    signal.addEventListener("abort", () => lines.delete(line))
    return line
  }

  /** Gives the last line if it still answers a read of `key`, or else a new one. */
  const checkOrOpen = async (last: Line | undefined, key: string, lifetime: AbortController): Promise<Line> => {
    if (last !== undefined) {
      if (isGood(last)) await sendOn(last, ["EXISTS", key], performance.now(), async () => undefined).catch(ignore)
      if (isGood(last)) return last
      drain(last)
    }
    return openLine(lifetime)
  }

  const prepare = (last: Line | undefined, key: string): Promise<Line> => {
    const lifetime = new AbortController()
    const ready = checkOrOpen(last, key, lifetime).then(
      (line) => {
        become({ _tag: "Up", line })
        return line
      },
      (error: unknown) => {
        lifetime.abort()
        become({ _tag: "Down" })
        throw error
      }
    )
    become({ _tag: "Preparing", line: last, ready, lifetime })
    return ready
  }

  const lineFor = (command: Command): Line | Promise<Line> => {
    switch (state._tag) {
      case "Up": {
        // An idle connection may have been closed without our knowing, as when the process was frozen. A write that is
        // lost on it could not be repeated, so the line is checked first.
        const isInDoubt = !reads.has(command[0]) && Date.now() - state.line.heardAt >= idleAfter
        return isGood(state.line) && !isInDoubt ? state.line : prepare(state.line, keyOf(command))
      }
      case "Down":
        return prepare(undefined, keyOf(command))
      case "Preparing":
        return state.ready
      case "Closed":
        return Promise.reject(shutDown())
    }
  }

  const sendOnce = (command: Command, sendBy: number, otherwise?: () => Promise<unknown>): Promise<unknown> => {
    const sendInTime = (line: Line): Promise<unknown> => {
      const now = performance.now()
      // After `sendBy` the caller has been told that this command failed, so it must not take effect.
      return now > sendBy ? Promise.reject(timedOut("connect", timeout)) : sendOn(line, command, now, otherwise)
    }
    const line = lineFor(command)
    return line instanceof Promise ? line.then(sendInTime) : sendInTime(line)
  }

  const isOpen = (): boolean => isGood(presentLine())

  const send = (command: Command, sendBy = performance.now() + timeout): Promise<unknown> => {
    const isRead = reads.has(command[0])
    // If a connection that is opened for this very command fails, another would do no better.
    const repeatIfLost = isRead && isOpen()
    const again = (): Promise<unknown> => sendOnce(command, sendBy)
    return sendOnce(command, sendBy, isRead ? again : undefined).catch((error: unknown) => {
      const failure = failureOf(error)
      const mayRepeat = failure === "Demoted" || (failure === "Lost" && repeatIfLost)
      if (mayRepeat && performance.now() < sendBy) return again()
      throw error
    })
  }

  return {
    send,
    ordered: true,
    isOpen,
    disconnect: () => lines.forEach(drain),
    primaries: async () => {
      const { connection } = await lineFor(["PING"])
      return connection.primaries?.() ?? [send]
    },
    close: async () => {
      if (state._tag === "Preparing") state.lifetime.abort(shutDown())
      become({ _tag: "Closed" })
      lines.forEach(drain)
      await Promise.allSettled([...lines].map(({ lifetime }) => aborted(lifetime.signal)))
    }
  }
}
