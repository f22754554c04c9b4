// Turns measurements into the tables and the chart of docs/performance.md.
import { routes } from "./compare.js"
import { median, quantile } from "./load.js"

const storeNames = { none: "bare", memory: "memory", redis: "Redis", postgres: "PostgreSQL", cookie: "cookie" }
const whole = (n) => (Math.round(n) + 0).toLocaleString("en-US")
const of = ({ samples }, measure) => median(samples.map((sample) => sample[measure]))
const spread = (cell, measure) => {
  const [low, high] = [0.25, 0.75].map((q) =>
    whole(
      quantile(
        cell.samples.map((sample) => sample[measure]),
        q
      )
    )
  )
  return `${whole(of(cell, measure))} (${low} to ${high})`
}
const table = (head, rows) => [head, head.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n")

export const comparison = (cells) =>
  table(
    ["Store", "Library", "Route", "Added CPU µs", "CPU µs", "Requests/s", "p99 ms", "Round trips"],
    cells.map((cell) => {
      const bare = cell.store === "none"
      const measures = [
        bare ? "" : spread(cell, "added"),
        whole(of(cell, "cpu")),
        spread(cell, "rate"),
        of(cell, "p99").toFixed(1)
      ]
      return [storeNames[cell.store], bare ? cell.framework : cell.library, cell.route, ...measures, cell.trips ?? ""]
    })
  )

export const targets = (cells) => {
  const find = (framework, store, route) =>
    cells.find((cell) => cell.framework === framework && cell.store === store && cell.route === route)
  const row = (store, route, peer, measure, bound) => {
    const [ours, theirs] = [find("effect", store, route), find(peer, store, route)]
    if (ours === undefined) return []
    const [a, b, atMost] = [of(ours, measure), of(theirs, measure), measure === "added"]
    const goal = `${atMost ? "added CPU at most" : "requests/s at least"} ${bound} × ${theirs.library}`
    return [
      [
        storeNames[store],
        route,
        goal,
        whole(a),
        whole(b),
        (a / b).toFixed(2),
        (atMost ? a <= bound * b : a >= bound * b) ? "met" : "**missed**"
      ]
    ]
  }
  return table(
    ["Store", "Route", "Target", "Ours", "Theirs", "Ratio", "Result"],
    [
      ...["memory", "redis"].flatMap((store) => [
        ...routes.flatMap((route, i) => row(store, route, "fastify", "added", [0.25, 0.5, 0.8][i])),
        ...row(store, "read", "express", "rate", 1.5)
      ]),
      ...routes.flatMap((route) => row("postgres", route, "fastify", "added", 1)),
      ...["read", "write"].flatMap((route) => row("cookie", route, "express", "added", 0.15))
    ]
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
      r.library,
      r.succeeded,
      r.names,
      r.count,
      r.undone,
      r.attempts ? r.attempts.toFixed(2) : ""
    ])
  )

export const scale = ({ crowds, heaps, loads, sizes }) =>
  [
    table(
      ["CPU a read, µs", "1,000 active sessions", "20,000 active sessions"],
      crowds.map(({ few, many, store }) => [storeNames[store], whole(few), whole(many)])
    ),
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

/** Bars of added CPU, one column a route, on one scale. */
export const chart = (cells) => {
  const measured = cells.filter(({ store }) => store !== "none")
  const rows = measured.filter(({ route }) => route === "ignore")
  const [left, column, longest] = [260, 210, Math.max(...measured.map((cell) => of(cell, "added")))]
  const text = (x, y, content, more = "") => `<text x="${x}" y="${y}" ${more}>${content}</text>`
  const bold = 'font-weight="bold"'
  const marks = rows.flatMap(({ framework, library, store }, index) => {
    const y = 66 + index * 22 + Math.floor(index / 3) * 14
    const bars = routes.map((route, i) => {
      const added = of(
        measured.find((cell) => cell.library === library && cell.store === store && cell.route === route),
        "added"
      )
      const [x, width] = [left + i * column, Math.max(1, Math.round((added / longest) * (column - 50)))]
      return `<rect x="${x}" y="${y}" width="${width}" height="16" fill="${framework === "effect" ? "#2f6b4f" : "#a9b1ad"}"/>${text(x + width + 5, y + 12, whole(added))}`
    })
    return [
      index % 3 === 0 ? text(12, y + 12, storeNames[store], bold) : "",
      text(left - 10, y + 12, library, 'text-anchor="end"'),
      ...bars
    ]
  })
  const [width, height] = [left + 3 * column, 66 + rows.length * 27]
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="12" fill="#22302a">
<rect width="100%" height="100%" fill="white"/>
${text(12, 24, "Server CPU added to the framework's bare route, in µs a request (shorter is better)", `${bold} font-size="14"`)}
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
