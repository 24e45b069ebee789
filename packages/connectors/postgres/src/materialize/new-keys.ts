import type { Key } from "@tailrace/documents"

/** The most by which a backfill's next id is taken to exceed its last. */
const MAX_STEP = 1024

export const isOneInteger = (key: Key): boolean => key.length === 1 && Number.isSafeInteger(key[0])

/**
 * Guesses which keys a table does not have yet. A wrong guess costs only time.
 *
 * Integer ids are new above the greatest so far, and where they carry on a backfill, which the source's own inserts
 * run ahead of. Other keys are all taken for new if the table was empty.
 */
export class NewKeys {
  /** How far the ids have come in small steps. */
  private frontier: number | undefined
  /** For how many more writes nothing is guessed, and how many that will be after the next mistake. */
  private pause = 0
  private nextPause = 4

  /** `greatest` is NaN if it is not known. */
  private constructor(
    private greatest: number,
    private readonly wasEmpty: boolean,
  ) {}

  static inEmptyTable = (): NewKeys => new NewKeys(Number.NEGATIVE_INFINITY, true)
  static above = (greatest: number): NewKeys => new NewKeys(greatest, false)

  /** Gives the test for one write's keys, which must be asked in their order. Only a large write is guessed about. */
  forWrite(isLarge: boolean): (key: Key) => boolean {
    const guesses = isLarge && this.pause === 0
    if (isLarge && !guesses) this.pause--
    return (key) => (isOneInteger(key) ? this.isNewId(key[0] as number) : this.wasEmpty) && guesses
  }

  wasWrong(): void {
    this.pause = this.nextPause
    this.nextPause *= 4
  }

  private isNewId(id: number): boolean {
    if (this.wasEmpty) this.frontier ??= id - 1
    const carriesOn = this.frontier !== undefined && id > this.frontier && id - this.frontier <= MAX_STEP
    if (carriesOn) this.frontier = id
    if (!(id > this.greatest)) return carriesOn
    this.greatest = id
    return true
  }
}
