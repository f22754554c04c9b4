export * from "effect/DateTime"
export {
  unsafeFromDate as fromDateUnsafe,
  unsafeMake as makeUnsafe,
  unsafeMakeZoned as makeZonedUnsafe,
  zoneUnsafeMakeNamed as zoneMakeNamedUnsafe
} from "effect/DateTime"
