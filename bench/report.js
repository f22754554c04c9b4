// Turns measurements into the tables and the chart of docs/performance.md.
import { bareOf } from "./compare.js"
import { median, quantile } from "./load.js"

const routes = ["ignore", "read", "write"]
const storeNames = { memory: "memory", redis: "Redis", postgres: "PostgreSQL", cookie: "cookie" }

const labels = {
  effect4: ["effect-session on Effect 4"],
  floor: ["The floor on Effect 4"],
  fastify: ["Fastify with @fastify/session", "Fastify with @fastify/secure-session"],
  effect3: ["effect-session on Effect 3"],
  release1: ["Release 1 on Effect 3"],
  express: ["Express with express-session", "Express with iron-session"]
}
const labelOf = (name, store) => labels[name].at(store === "cookie" ? -1 : 0)

const whole = (n) => (Math.round(n) + 0).toLocaleString("en-US")
const table = (head, rows) => [head, head.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n")
const distinct = (cells, key) => [...new Set(cells.map((cell) => cell[key]))]

const cellIn = (cells, store, name, route) =>
  cells.find((cell) => cell.store === store && cell.name === name && cell.route === route)

/** Whole-request CPU for each contender, with its round trips where they were counted. */
export const comparison = (cells) => {
  const row = (store, name) => {
    const own = routes.map((route) => cellIn(cells, store, name, route))
    if (own[0] === undefined) return []
    const bare = cellIn(cells, store, bareOf[name] ?? "effect4", "bare")
    const trips = own[0].trips === undefined ? "" : own.map(({ trips }) => trips).join(", ")
    const costs = [bare, ...own].map((cell) => (cell ? whole(median(cell.samples)) : ""))
    return [[storeNames[store], labelOf(name, store), ...costs, trips]]
  }
  return table(
    ["Store", "Server", "No sessions", "Ignore", "Read", "Write", "Round trips"],
    distinct(cells, "store").flatMap((store) => Object.keys(labels).flatMap((name) => row(store, name)))
  )
}

/** Combines two cells' samples round by round, and gives the median with the middle half. */
const paired = (ours, theirs, combine) => {
  const values = ours.map((value, round) => combine(value, theirs[round]))
  return [0.5, 0.25, 0.75].map((q) => quantile(values, q))
}

const verdict = (text, met) => (met ? text : `**${text}, missed**`)

/** The targets for Effect 4, which are ratios of whole requests. */
export const ratios = (cells) => {
  const ratio = (store, route, [name, theirRoute], bound) => {
    const ours = cellIn(cells, store, "effect4", route)
    const theirs = cellIn(cells, store, name, theirRoute)
    if (!ours || !theirs) return ""
    const [middle, low, high] = paired(ours.samples, theirs.samples, (a, b) => a / b).map((n) => n.toFixed(2))
    return verdict(`${middle} (${low} to ${high})`, middle <= bound)
  }
  const goals = {
    redis: ["fastify", 0.7, 1, 1],
    postgres: ["fastify", 0.35, 0.5, 0.45],
    memory: ["floor", 1.15, 1.15, 1.15],
    cookie: ["floor", 1.15, 1.15, 1.15]
  }
  const rows = distinct(cells, "store").map((store) => {
    const [peer, ...bounds] = goals[store]
    const own = routes.map((route, i) => ratio(store, route, [peer, route], bounds[i]))
    return [
      storeNames[store],
      labelOf(peer, store),
      bounds.join(" / "),
      ...own,
      ratio(store, "user", ["effect4", "read"], 1.2)
    ]
  })
  return table(["Store", "Against", "Target", "Ignore", "Read", "Write", "Logged-in read, against ours (1.2)"], rows)
}

/** The targets for Effect 3: it adds no more to its bare route than Express's library does, or than release 1 did. */
export const added = (cells) => {
  const addedBy = (store, name, route) => {
    const cell = cellIn(cells, store, name, route)
    const bare = cellIn(cells, store, bareOf[name], "bare")
    return cell && bare ? Math.round(paired(cell.samples, bare.samples, (a, b) => a - b)[0]) : NaN
  }
  const compared = (store, route) => {
    const [ours, ...others] = ["effect3", "release1", "express"].map((name) => addedBy(store, name, route))
    if (Number.isNaN(ours)) return ""
    const shown = [ours, ...others].map((micros) => (Number.isNaN(micros) ? "–" : micros))
    return verdict(shown.join(" / "), !others.some((theirs) => ours > theirs))
  }
  return table(
    ["Store", "Ignore", "Read", "Write"],
    distinct(cells, "store").map((store) => [storeNames[store], ...routes.map((route) => compared(store, route))])
  )
}

export const races = (results) =>
  table(
    [
      "Store",
      "Library",
      "Answered 200",
      "Names kept of 50",
      "Counter of 50",
      "Logouts undone of 10",
      "Write attempts each"
    ],
    results.map((r) => [
      storeNames[r.store],
      labelOf(r.name, r.store),
      r.succeeded,
      r.names,
      r.count,
      r.undone,
      r.attempts ? r.attempts.toFixed(2) : ""
    ])
  )

export const scale = ({ heaps, loads, sizes }) =>
  [
    table(
      ["Median load, µs", "10,000 sessions", "1,000,000 sessions"],
      loads.map(({ large, small, store }) => [storeNames[store], whole(small), whole(large)])
    ),
    table(
      ["Requests after warm-up", ...heaps.map((_, i) => whole(i * 250_000))],
      [["Live heap, MB", ...heaps.map((heap) => heap.toFixed(1))]]
    ),
    table(
      ["Session, bytes", ...sizes.map(({ bytes }) => whole(bytes))],
      [
        ["Load and save, µs", ...sizes.map(({ micros }) => whole(micros))],
        ["Heap once loaded, kB", ...sizes.map(({ kilobytes }) => kilobytes.toFixed(1))]
      ]
    )
  ].join("\n\n")

/** Bars of whole-request CPU, one column a route, on one scale. */
export const chart = (cells) => {
  const shown = ["effect4", "fastify", "effect3", "express"]
  const rows = distinct(cells, "store").flatMap((store) => shown.map((name) => ({ name, store })))
  const cost = ({ name, store }, route) => median(cellIn(cells, store, name, route).samples)
  const longest = Math.max(...rows.flatMap((row) => routes.map((route) => cost(row, route))))
  const left = 330
  const column = 190
  const text = (x, y, content, more = "") => `<text x="${x}" y="${y}" ${more}>${content}</text>`
  const bold = 'font-weight="bold"'
  const colours = { effect4: "#2f6b4f", effect3: "#7fb79b" }
  const marks = rows.flatMap((row, index) => {
    const y = 66 + index * 22 + Math.floor(index / shown.length) * 14
    const bars = routes.map((route, i) => {
      const x = left + i * column
      const width = Math.max(1, Math.round((cost(row, route) / longest) * (column - 50)))
      const bar = `<rect x="${x}" y="${y}" width="${width}" height="16" fill="${colours[row.name] ?? "#a9b1ad"}"/>`
      return bar + text(x + width + 5, y + 12, whole(cost(row, route)))
    })
    const heading = index % shown.length === 0 ? text(12, y + 12, storeNames[row.store], bold) : ""
    return [heading, text(left - 10, y + 12, labelOf(row.name, row.store), 'text-anchor="end"'), ...bars]
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${left + 3 * column}" height="${66 + rows.length * 26}" font-family="sans-serif" font-size="12" fill="#22302a">
<rect width="100%" height="100%" fill="white"/>
${text(12, 24, "Server CPU for a whole request, in µs (shorter is better)", `${bold} font-size="14"`)}
${routes.map((route, i) => text(left + i * column, 54, route, bold)).join("")}
${marks.join("\n")}
</svg>\n`
}

export const profiles = (results) => {
  const owners = [...new Set(results.flatMap(({ owners }) => Object.keys(owners)))].sort()
  // Shares, because each column is a run of its own, at whatever speed the machine had then.
  const share = (times, owner) => (100 * (times[owner] ?? 0)) / Object.values(times).reduce((a, b) => a + b)
  return table(
    ["Share of samples, %", ...results.map(({ name }) => name)],
    owners.map((owner) => [owner, ...results.map(({ owners }) => whole(share(owners, owner)))])
  )
}
