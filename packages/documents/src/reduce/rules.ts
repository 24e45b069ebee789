import { DocumentError } from "../errors.js"
import type { Json } from "../json.js"
import type { SchemaNode } from "../schema/graph.js"
import type { Validator } from "../schema/validator.js"
import { LAST_WRITE_WINS, parseStrategy, type Strategy, sameStrategy } from "./strategy.js"

/** Bounds the cache of rules, whose keys come from documents. */
const MAX_CACHED_RULES = 10_000

/** The subschemas that hold for one value: they give its strategy, and the rules of its children. */
export class Rule {
  readonly strategy: Strategy
  private readonly properties = new Map<string, Place>()
  private readonly items: Array<Place> = []
  readonly tupleLength: number
  /** The location is declared a number, and not narrowed to an integer. */
  readonly allowsFractions: boolean

  constructor(
    private readonly book: RuleBook,
    readonly nodes: ReadonlyArray<SchemaNode>,
  ) {
    const [first = LAST_WRITE_WINS, ...others] = nodes.flatMap((node) => book.strategies.get(node) ?? [])
    const other = others.find((strategy) => !sameStrategy(first, strategy))
    if (other) throw new DocumentError("conflictingStrategies", `is reduced by both ${first.name} and ${other.name}`)
    this.strategy = first
    const declares = (type: string): boolean => nodes.some(({ keywords }) => [keywords.type].flat().includes(type))
    this.allowsFractions = declares("number") && !nodes.some(({ keywords }) => keywords.type === "integer")
    this.tupleLength = Math.max(0, ...nodes.map((node) => node.tuple().length))
  }

  property(name: string): Place {
    let place = this.properties.get(name)
    if (place === undefined) {
      place = this.book.place(this.nodes.flatMap((node) => node.propertySchemas(name)))
      if (this.properties.size < MAX_CACHED_RULES) this.properties.set(name, place)
    }
    return place
  }

  item(index: number): Place {
    const slot = Math.min(index, this.tupleLength)
    this.items[slot] ??= this.book.place(this.nodes.flatMap((node) => node.itemSchema(slot) ?? []))
    return this.items[slot]
  }
}

/** Gives the rule for the value found at a location, by the branches of the schema that the value passes. */
export type Place = (value: Json) => Rule

/** Finds which annotations apply to a value, and remembers the answers that hold for every value. */
export class RuleBook {
  readonly strategies = new Map<SchemaNode, Strategy>()
  private readonly rules = new Map<string, Rule>()

  constructor(
    root: SchemaNode,
    private readonly validator: Validator,
  ) {
    for (const node of root.reachable()) {
      if (node.keywords.reduce !== undefined) this.strategies.set(node, parseStrategy(node.keywords.reduce, node))
    }
  }

  place(nodes: ReadonlyArray<SchemaNode>): Place {
    let fixed: Rule | undefined
    return (value) => {
      if (fixed !== undefined) return fixed
      const applied = new Set<SchemaNode>()
      for (const node of nodes) node.applying(value, this.validator.matches, applied)
      const rule = this.rule([...applied])
      if (![...applied].some(isConditional)) fixed = rule
      return rule
    }
  }

  private rule(nodes: ReadonlyArray<SchemaNode>): Rule {
    const id = nodes.map((node) => `#${node.pointer}`).join()
    const rule = this.rules.get(id) ?? new Rule(this, nodes)
    if (this.rules.size < MAX_CACHED_RULES) this.rules.set(id, rule)
    return rule
  }
}

const isConditional = ({ keywords }: SchemaNode): boolean =>
  "anyOf" in keywords || "oneOf" in keywords || "if" in keywords || "dependentSchemas" in keywords
