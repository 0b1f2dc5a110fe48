//! Matrices that vary in time.

use super::*;

/// ẋ = u and y = x, whose input fails at t = 1. To the horizon 2, P = 2 − t from then on, and P = 1 before.
fn failing() -> Desk {
    let desk = Desk::integrator();
    desk.write("m/B1.txt", "-1");
    desk
}

#[test]
fn a_schedule_is_read_as_spreadsheets_and_numpy_write_it() {
    let desk = failing();
    for text in [
        "t,B1\n0,0\n1,0\n1,1\n2,1",
        "\u{feff}\"time\";\"b1\"\r\n0,0;0\r\n1,0;0\r\n1,0;1\r\n2,0;1\r\n",
        "# t B1\n0 0\n1 0\n1 1\n2 1\n",
        ",t,B1\n0,0.0,0\n1,1.0,0\n2,1.0,1\n3,2.0,1",
    ] {
        desk.write("s.csv", text);
        let result = desk.result("lqr m --horizon 2 --outputs 4 --schedule s.csv");
        for (time, gain) in [(0.0, 1.0), (0.5, 1.0), (1.0, 0.0)] {
            assert!((result.gain(time).unwrap()[(0, 0)] - gain).abs() < 1e-8, "{text}");
        }
    }
}

#[test]
fn every_command_takes_a_schedule_and_a_sequence() {
    let desk = failing();
    desk.write("s.csv", "t,B1\n0,0\n2,0.5");
    desk.write("m/A1.txt", "-2");
    desk.write("x0.txt", "1");
    desk.write("ramp.csv", "t,A1\n0,0\n2,1");
    for command in ["lqr", "kalman", "solve"] {
        let sequence = desk.result(&format!("{command} m --horizon 2 --A-times 0,2"));
        let table = desk.result(&format!("{command} m --horizon 2 --schedule ramp.csv"));
        let constant = desk.result(&format!("{command} m --horizon 2"));
        assert!(gain_distance(&sequence, &table) < 1e-8 && gain_distance(&constant, &table) > 0.1);
    }
    let run = desk.json("simulate m --horizon 2 --x0 x0.txt --schedule s.csv --A-times 0,2");
    assert!((number(&run["achieved_cost"]) / number(&run["predicted_cost"]) - 1.0).abs() < 1e-6);
}

#[test]
fn a_faulty_schedule_is_refused_with_its_row_or_name() {
    let desk = failing();
    desk.write("m/C1.txt", "1 2");
    for (text, cause) in [
        ("t,B1\n0,0\n1,1", "must cover the horizon"),
        ("t,B1\n0,0\n3,1\n2,1", "runs backwards in row 3"),
        ("t,B2\n0,0\n2,1", "needs the matrix B2"),
        ("t,C1\n0,0\n2,1", "is 1 × 2, but must be 1 × 1"),
        ("t,Q1\n0,0\n2,1", "column Q1 adds to no matrix"),
        ("t,B1,b1\n0,0,0\n2,1,1", "has two weights"),
        ("0,0\n2,1", "needs a header"),
    ] {
        desk.write("s.csv", text);
        desk.refuses("lqr m --horizon 2 --schedule s.csv", cause);
    }
}
