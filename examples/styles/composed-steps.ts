// Plain functions, composed into workflows, and a runner that calls one of two handlers.
import { compose, err, ok, type Outcome, run } from 'operable';

interface Student {
  name: string;
  points: number;
}

const create = ({ name }: { name: string }): Outcome<{ student: Student }, 'a name is required'> =>
  name ? ok({ student: { name, points: 0 } }) : err('a name is required');

const notify = ({ student }: { student: Student }): Outcome<string, never> => ok(`welcome, ${student.name}`);

const givePoints = ({ student }: { student: Student }): Outcome<string, never> =>
  ok(`${student.name} has ${student.points + 10} points`);

const createAndNotify = compose(create, notify);
const handlers = { success: (text: string) => `201 ${text}`, failure: (reason: string) => `422 ${reason}` };

console.log(run(createAndNotify, { params: { name: 'Ada' }, ...handlers }));
console.log(run([createAndNotify, givePoints], { params: { name: 'Grace' }, ...handlers }));
console.log(run([createAndNotify, givePoints], { params: { name: '' }, ...handlers }));
