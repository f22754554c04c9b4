// What to tell someone whose value a serializer cannot hold. The advice must work whether or not it is in a field yet.
import * as DateTime from "#effect/DateTime"
import * as Duration from "#effect/Duration"
import * as Option from "#effect/Option"
import * as BigDecimal from "effect/BigDecimal"
import * as Redacted from "effect/Redacted"
import { isSchemaInstance } from "../session/value.js"

const inField = (schema: string): string => `Store it in a field whose Schema ${schema}.`

/** How to store a value in a form that every serializer holds. */
export const cureFor = (value: unknown): string => {
  if (value === undefined) return "Leave it out, or store null, as Schema.NullOr and Schema.OptionFromNullOr do."
  if (typeof value === "number") return "Store a finite number, or null."
  if (typeof value === "bigint") return inField("has Schema.BigInt there, and not a literal")
  if (typeof value !== "object" || value === null) return "Store plain data."
  if (Redacted.isRedacted(value)) return inField("has Schema.Redacted there, as in Schema.Redacted(Schema.String)")
  return inField(isSchemaInstance(value) ? "has its class there" : "encodes it as JSON, as Schema.Date does a date")
}

const richTypes = [Date, Map, Set, URL, Uint8Array]
const richTests = [Option.isOption, Duration.isDuration, DateTime.isDateTime, BigDecimal.isBigDecimal]

/** Adds the rich serializer to the advice, if that would hold the value. */
export const cureOrRich = (value: unknown): string => {
  if (typeof value === "object" && value !== null && isSchemaInstance(value)) {
    return `${cureFor(value)} Or register the class in Serializer.rich({ classes }).`
  }
  const isRich =
    ["undefined", "number", "bigint"].includes(typeof value) ||
    richTypes.some((type) => value instanceof type) ||
    richTests.some((test) => test(value))
  return isRich ? `${cureFor(value)} Or use Serializer.rich().` : cureFor(value)
}
