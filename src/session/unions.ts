// Finds the union that would give a value back as one of its other members.
//
// A union encodes with the first member that takes the value, and decodes with the first that takes what was stored.
// Either can be the wrong one: the text "Room 12" is stored as text, which a member for dates then reads. Any other
// change to a value, such as trimming, is the doing of its own member, and so is meant.
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { codecAt, type Form } from "#port/schema"
import { guardingUnions } from "#port/unions"
import { alike, differences, losses } from "./differences.js"

type Steps = ReadonlyArray<PropertyKey>

/** What a Schema makes of a value. */
interface Trip {
  readonly form: Form
  readonly stored: unknown
  readonly back: unknown
}

/** One trip, or none if the Schema does not take the value. */
const trips = (form: Form, value: unknown): Array<Trip> => {
  const { decode, encode } = codecAt(form)
  const trip = Option.flatMap(Result.getSuccess(encode(value)), (stored) =>
    Option.map(Result.getSuccess(decode(stored)), (back) => ({ form, stored, back }))
  )
  return Option.toArray(trip)
}

const mistakeOf = (value: unknown, union: Form, members: ReadonlyArray<Form>): Steps | undefined => {
  const [actual] = trips(union, value)
  if (actual === undefined || differences(value, actual.back).length === 0) return undefined
  const possible = members.flatMap((member) => trips(member, value))
  const lost = losses(value, actual.back)
  if (possible.some(({ back }) => losses(value, back) < lost)) return []
  const readers = members.filter((member) => Result.isSuccess(codecAt(member).decode(actual.stored)))
  if (readers.length > 1 && !possible.some(({ back }) => alike(back, actual.back))) return []
  // A union inside the chosen member may be at fault. So may one that kept another member from losing less.
  const chosen = possible.find(({ back }) => alike(back, actual.back)) ?? possible[0]
  const suspects = possible.filter((trip) => trip === chosen || lost > 0)
  return suspects.map(({ form }) => mistakenAt(form, value)).find((steps) => steps !== undefined)
}

type Finder = (value: unknown) => Steps | undefined

// Only running a Schema shows which part of a value reaches a union, so this encodes with a guard before each.
const finderFor = (form: Form): Finder => {
  let inner: Steps | undefined
  const guarded = guardingUnions(form, (part, union, members) => {
    const steps = mistakeOf(part, union, members)
    if (steps !== undefined) inner = steps
    return steps === undefined
  })
  const { encode } = codecAt(guarded)
  return (value) => {
    inner = undefined
    const failure = Option.getOrUndefined(Result.getFailure(encode(value)))
    return failure && inner && [...failure.steps, ...(inner as Steps)]
  }
}

const finders = new WeakMap<Form, Finder>()

/** The steps to a part of a value that a union mistakes, if there is any. */
export const mistakenAt = (form: Form, value: unknown): Steps | undefined => {
  const finder = finders.get(form) ?? finderFor(form)
  finders.set(form, finder)
  return finder(value)
}
