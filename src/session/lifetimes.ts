// Fields that expire by themselves. Their deadlines are kept together under one reserved name, so their values are
// stored as any other's. Pure code has no clock: a write notes a lifetime, and the commit turns it into a deadline.
import { names } from "./reserved.js"
import { isPlain, put, type SessionData } from "./value.js"

/** For each name, epoch milliseconds, or `{ after }` until it is committed. */
const deadlinesIn = (data: SessionData): SessionData | undefined => {
  const deadlines = data[names.deadlines]
  return isPlain(deadlines) ? deadlines : undefined
}

const storeDeadlines = (data: Record<string, unknown>, entries: ReadonlyArray<readonly [string, unknown]>): void => {
  if (entries.length === 0) delete data[names.deadlines]
  else put(data, names.deadlines, Object.fromEntries(entries))
}

/** A name's deadline, in its stored form. */
export const deadlineOf = (data: SessionData, name: string): unknown => {
  const deadlines = deadlinesIn(data)
  return deadlines !== undefined && Object.hasOwn(deadlines, name) ? deadlines[name] : undefined
}

/** Sets a name's deadline in a draft, or removes it. */
export const setDeadline = (draft: Record<string, unknown>, name: string, deadline: unknown): void => {
  if (deadline === deadlineOf(draft, name)) return
  const others = Object.entries(deadlinesIn(draft) ?? {}).filter(([other]) => other !== name)
  storeDeadlines(draft, deadline === undefined ? others : [...others, [name, deadline]])
}

/** Starts the clock of each field that has been given a lifetime. */
export const withDeadlines = (data: SessionData, now: number): SessionData => {
  const deadlines = deadlinesIn(data)
  if (deadlines === undefined) return data
  const started = (deadline: unknown): unknown => (isPlain(deadline) ? now + Number(deadline["after"]) : deadline)
  const entries = Object.entries(deadlines).map(([name, deadline]) => [name, started(deadline)] as const)
  return { ...data, [names.deadlines]: Object.fromEntries(entries) }
}

/** Leaves out the fields whose time is up. */
export const withoutExpired = (data: SessionData, now: number): SessionData => {
  const deadlines = deadlinesIn(data)
  if (deadlines === undefined) return data
  const result: Record<string, unknown> = { ...data }
  const live: Array<readonly [string, unknown]> = []
  for (const [name, deadline] of Object.entries(deadlines)) {
    if (Number(deadline) > now) live.push([name, deadline])
    else delete result[name]
  }
  storeDeadlines(result, live)
  return result
}
